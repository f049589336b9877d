"""What a problem may have beyond a target, a stated diagonal and a floor. Each is worded for a message.

Every route of the plan names the features that it supports, and never sees a problem that has another. So a
new feature is refused everywhere, until a route names it.
"""

BOUNDS = "bounds"  # fixed entries among them
FREE_DIAGONAL = "a free diagonal"
UNKNOWN = "unknown entries"
WEIGHT_VECTOR = "a vector of weights"
WEIGHT_MATRIX = "a matrix of weights"
ZERO_WEIGHTS = "zero weights"
TIES = "tied"
CAP = "max_cond"
LOADINGS = "rank or factors"
LINEAR = "linear constraints"
L1 = 'norm="l1"'
MAX = 'norm="max"'

WEIGHTS = frozenset({WEIGHT_VECTOR, WEIGHT_MATRIX, ZERO_WEIGHTS})
# Each of these concerns one entry at a time. So they survive a scaling or a choice of the variables.
SEPARABLE = WEIGHTS | {BOUNDS, FREE_DIAGONAL, UNKNOWN}
