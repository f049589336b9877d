"""L-GADMM for calibration.

`scheme` is the paper's iteration, on the problem as `..packing` states it. `engine` runs it: `penalty` adapts
ρ, and `estimate` says how far there is to go. Step 1 is `linalg.projection`, with `face` and `capped`
for two special cones. `whitened` is a second form of the scheme, for nearly singular fixed blocks.

It is slow where unknown entries surround known ones that must move: the dual must then vanish outside the
pattern, and the bound is charged for all that is left there. Cliques as blocks, a fixed ρ and a longer memory
for the acceleration do not help, so `interior` takes such patterns. Elsewhere too a memory beyond five steps
saves no iterations on a large matrix, and its traffic costs a tenth.
"""
