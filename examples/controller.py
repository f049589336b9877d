"""Predictive control of a cart: plan 30 steps ahead, apply the first force, and plan again.

minimise ½ Σ (‖s_t‖² + 0.1 u_t²)  subject to  s_1 = F s_0 + G u_0,  s_{t+1} = F s_t + G u_t,  |u_t| ≤ 1

Only the present state s_0 changes, and it enters through b. So one `Solver` serves every step.
"""

import numpy as np
from scipy import sparse

import lgadmm
from lgadmm import functions as fn

F, G = np.array([[1.0, 0.1], [0.0, 1.0]]), np.array([[0.005], [0.1]])  # the state is position and speed
HORIZON = 30


def drive(state: np.ndarray, steps: int) -> tuple[np.ndarray, list[lgadmm.Solution]]:
    """Returns the last state, and the plan of each step."""
    carried = sparse.eye_array(2 * HORIZON) - sparse.kron(sparse.eye_array(HORIZON, k=-1), F)
    states = lgadmm.Block(fn.SquaredDistance(), carried)
    forces = lgadmm.Block(fn.SquaredDistance(0, 0.1) + fn.Box(-1, 1), -sparse.kron(np.eye(HORIZON), G))
    b, plans = np.zeros(2 * HORIZON), []
    solver = lgadmm.Solver([states, forces], b)
    for _ in range(steps):
        b[:2] = F @ state
        plans.append(solver.solve(b=b))
        state = F @ state + G @ plans[-1].x[1][:1]
    return state, plans


if __name__ == "__main__":
    state, plans = drive(np.array([3.0, 0.0]), 100)
    print(f"position {state[0]:.4f} and speed {state[1]:.4f} after {len(plans)} steps")
    print("iterations of the first plans:", [plan.iterations for plan in plans[:10]])
