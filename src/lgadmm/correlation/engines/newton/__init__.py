"""Newton's method on the dual (Qi and Sun, 2006): for fixed entries, and bounds of which few are active.

`dual` is the method. `active_set` holds bounds as equalities. `coordinates` removes the weights, and makes
the Hessian nearly diagonal. `engine` chooses the precision of each step.

`constrained` is the engine for linear constraints. Its method is `projected_dual`, with a `preconditioner`.

Beside a fixed block, longer steps overshoot, and the line search loses more than they gain.
"""
