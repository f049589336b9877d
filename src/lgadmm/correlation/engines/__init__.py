"""The methods that find an answer. None imports another, and each docstring gives its formulas.

`subspace`, `newton`, `admm` and `interior` iterate on a problem as it is stated. `engine` says what they have
in common, and the finisher ends their solves. The others are routes of their own: `truncation` is a formula,
`lanes` is for small matrices, `blocks` for tied groups, `loadings` for a rank or factors, and `determinant`
for unknown entries.
"""
