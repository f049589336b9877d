"""What preparing hands over."""

import functools

from ..model.problem import Problem
from .formulation import Formulation
from .lifting import Lifting
from .scaling import Scaling


class Prepared:
    """A problem with its scaling and its formulations. A solve changes none of it, so it serves any number.

    `literal` asks for the blocks just as they were written, with no rescaling.
    """

    def __init__(self, problem: Problem, literal: bool) -> None:
        self.problem, self.literal, self.scaling = problem, literal, Scaling(problem)
        self.direct = Formulation(problem, 1.0 if literal else self.scaling.penalties, literal)

    @functools.cached_property
    def lifted(self) -> Lifting:
        """Built when it is first wanted, so that an easy problem never pays for it."""
        return Lifting(self.problem, self.direct.weights)
