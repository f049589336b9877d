"""The methods that find an answer. None imports another, and each docstring gives its formulas.

`subspace`, `newton`, `admm` and `interior` iterate on a problem as it is stated. `engine` says what they have
in common, and the finisher ends their solves. The others are routes of their own: `truncation` is a formula,
`lanes` takes small matrices, `blocks` tied groups, `loadings` a rank or factors, and `sweeps` and
`determinant` unknown entries.
"""
