"""The workloads, and in `tracked.py` what asv measures of them.

asv imports every module here, beside any release of lgadmm and nothing but its requirements. So importing one
needs only those, and uses only lgadmm's public names.
"""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2]))  # for `examples`, which asv does not install
