#!/usr/bin/env bash
# The share of the solving thread's time spent in BLAS and LAPACK, for each workload at n = 500. Needs Linux perf.
set -euo pipefail
cd "$(dirname "$0")/.."
data=$(mktemp)
trap 'rm -f "$data" "$data.old"' EXIT
for name in box plain pairwise weighted fixed; do
    code="import time, lgadmm; from benchmarks.suite.workloads import make
C, options = make('$name', 500); end = time.time() + 9
while time.time() < end: lgadmm.calibrate(C, **options)"
    perf record -q -D 3000 -o "$data" python -c "$code" 2> /dev/null
    perf script -i "$data" -F pid,tid,ip,dso | awk -v name="$name" '
        { split($1, id, "/"); if (id[1] == id[2]) { all++; if (/openblas/) blas++ } }
        END { printf "%s %.0f%%\n", name, 100 * blas / all }'
done
