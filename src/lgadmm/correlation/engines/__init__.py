"""The methods that find an answer. None imports another, and each docstring gives its formulas.

`engine` says what they have in common. `choice` runs those that solve a problem as it is stated:
`truncation`, `subspace`, `newton`, `admm` and `interior`. The others restate it: `lanes` for small matrices,
`blocks` for tied groups, `loadings` for a rank or factors, and `determinant` for the unknown entries.
"""
