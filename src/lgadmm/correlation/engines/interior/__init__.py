"""A primal-dual interior-point method: dear, but indifferent to degeneracy and to weights."""
