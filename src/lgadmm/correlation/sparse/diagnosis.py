"""Whether a sparse matrix is valid, and if not, why."""

from typing import Any

import numpy as np

from ..notes import Note
from ..problem.labels import Names
from ..problem.request import Request
from ..problem.spectral import rounding_level
from ..validity.diagnosis import Diagnosis, blamed, faults_of_entries, rounding_of_entries
from .checks import check
from .spectrum import Spectrum


def diagnose_sparse(matrix: Any, names: Names, request: Request, notes: list[Note]) -> Diagnosis:
    """As `validity.diagnosis.diagnose`, but it does not count the eigenvalues that are too low."""
    problem, floor = check(matrix, request.covariance, names, notes), request.min_eig or 0.0
    values = problem.target if request.covariance else problem.given.data
    faults = faults_of_entries(
        problem.rows, problem.given.indices, values, rounding_of_entries(matrix), names
    )
    spectrum = Spectrum(problem.matrix_of(values), names)
    least, definite = spectrum.least(), spectrum.is_definite()
    if least >= floor - rounding_level(spectrum.widest):
        return Diagnosis(problem.n, faults, least, definite)
    faults.append(f"eigenvalues below {floor:g}: the least {least:.6g}")
    shortfalls = spectrum.shortfalls(floor)
    # A shortfall that is spread over many cliques may show in none of them.
    is_seen = np.max(shortfalls) > rounding_level(spectrum.widest) * spectrum.widest**2
    return Diagnosis(problem.n, faults, least, definite, blamed(shortfalls, names) if is_seen else [])
