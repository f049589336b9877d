"""L-GADMM for calibration.

`scheme` is the paper's iteration, on the problem as `..packing` states it. `engine` runs it: `penalty` adapts
ρ, and `estimate` says how far there is to go. Step 1 is `linalg.projection`, with `face` and `capped`
for two special cones. `whitened` is a second form of the scheme, for nearly singular fixed blocks.
"""
