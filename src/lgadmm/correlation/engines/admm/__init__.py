"""L-GADMM for calibration. `scheme` is the paper's; the other files make it fast, and its answer exact."""
