"""Stage 1: from bytes to sheets of cells or to arrays, and back. `registry.py` lists the formats."""
