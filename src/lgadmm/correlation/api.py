"""`calibrate`, `calibrate_covariance` and `calibrate_data`."""

from collections.abc import Mapping, Sequence, Set
from typing import Any

from numpy.typing import ArrayLike

from ..iteration.driver import Callback, Controls
from ..runtime.memory import advising
from .many.panels import calibrate_panel
from .many.stacks import calibrate_stack
from .notes import Note, warning_of
from .pipeline import MAX_ITER, calibrate_one, tolerance
from .problem.constraint import Constraint
from .problem.norms import NormName
from .problem.observations import MIN_OVERLAP, estimate
from .problem.pairs import ByLabel
from .problem.panel import is_panel
from .problem.request import UNIT_DIAGONAL, MethodName, Request
from .problem.stack import shape_of, stacked_options
from .result import Calibration


def calibrate(
    C: ArrayLike,
    *,
    lower: ArrayLike | ByLabel | None = None,
    upper: ArrayLike | ByLabel | None = None,
    fixed: ArrayLike | ByLabel | Set[Any] | None = None,
    weights: ArrayLike | ByLabel | None = None,
    min_eig: float | None = None,
    diagonal: ArrayLike | None = UNIT_DIAGONAL,
    rank: int | None = None,
    factors: int | None = None,
    tied: ArrayLike | ByLabel | None = None,
    max_cond: float | None = None,
    constraints: Mapping[Any, Constraint] | Sequence[Constraint] | None = None,
    norm: NormName = "frobenius",
    decimals: int | None = None,
    skip_empty: bool = False,
    method: MethodName = "auto",
    tol: float | None = None,
    max_iter: int = MAX_ITER,
    time_limit: float | None = None,
    warm_start: Calibration | ArrayLike | None = None,
    callback: Callback | None = None,
    progress: bool = False,
) -> Calibration | Any:
    """The nearest valid matrix to C: minimise ‖H ∘ (X − C)‖ over X ⪰ min_eig·I within bounds.

    The result is exactly symmetric, and its diagonal, bounds and fixed entries hold exactly.

    C may be a stack of shape (..., n, n), and `lower`, `upper`, `fixed` and `weights` stacks that broadcast
    against it. The result then holds arrays, and `result[k]` is one matrix's `Calibration`. A matrix that
    fails is NaN, with its exception in `result.errors`, and `time_limit` covers the whole call.
    A panel, such as `returns.rolling(60).corr()`, is a stack whose results keep the panel's labels.

    `lower`, `upper`, `fixed` and `weights` may be dicts such as {("JPM", "BAC"): 0.9}.

    Args:
        C: A square array-like or DataFrame. NaN, or a masked value, marks an unknown entry.
        lower, upper: A number or a matrix that bounds the entries off the diagonal. NaN is no bound.
        fixed: A boolean mask of entries to keep, or a list of pairs; or a dict of pairs and their values.
        weights: The matrix H, or a vector w for H_ij = √(w_i w_j). Zeros are allowed.
        min_eig: A floor on the eigenvalues. None: just enough for a Cholesky factor. 0: semidefinite.
        diagonal: A number, a vector, "keep", or None for free and bounded like the other entries.
        rank, factors: The result has at most this rank, or this many factors, and `.loadings`.
        tied: Entries that must be equal: a group for each variable, as a vector or a dict; a matrix of tie
            numbers; or "toeplitz".
        max_cond: A cap on the condition number.
        constraints: Linear ones, as a dict of names and `Constraint` objects. They hold to rounding.
        norm: "frobenius"; "l1", which moves few entries; or "max", which moves none far.
        decimals: Round to so many decimals, and stay valid.
        skip_empty: Leave out each variable whose whole row is NaN. It stays NaN in the result.
        method: "lgadmm" solves everything, "newton" only equality constraints; "auto" takes the faster.
        tol: Stop at an estimated ‖H ∘ (X − X*)‖_F ≤ tol·‖H ∘ X*‖_F; or, where progress is slow, once the
            distance is proven to be within tol, relatively, of the least possible. The default is 1e-6.
            In the l1 and max norms only that proof counts, and the default is 1e-4.
        max_iter, time_limit: Limits, the second in seconds.
        warm_start: The result of a similar problem; or, less usefully, just its matrix.
        callback: Called with each `Iteration`. A true return value stops the solve.
        progress: Show a progress bar.

    Raises:
        InfeasibleError: No matrix meets the constraints.
        ConvergenceError: The solve ended early; `.result` holds what it reached.
        ValueError: An argument is malformed.
    """
    controls = Controls(tolerance(tol, norm), max_iter, time_limit, callback, progress)
    with warning_of() as notes:
        return _calibrate(C, Request.among(locals()), controls, warm_start, notes)


def calibrate_covariance(
    S: ArrayLike,
    *,
    lower: ArrayLike | ByLabel | None = None,
    upper: ArrayLike | ByLabel | None = None,
    fixed: ArrayLike | ByLabel | Set[Any] | None = None,
    weights: ArrayLike | ByLabel | None = None,
    min_eig: float | None = None,
    rank: int | None = None,
    factors: int | None = None,
    tied: ArrayLike | ByLabel | None = None,
    max_cond: float | None = None,
    constraints: Mapping[Any, Constraint] | Sequence[Constraint] | None = None,
    norm: NormName = "frobenius",
    decimals: int | None = None,
    skip_empty: bool = False,
    method: MethodName = "auto",
    tol: float | None = None,
    max_iter: int = MAX_ITER,
    time_limit: float | None = None,
    warm_start: Calibration | ArrayLike | None = None,
    callback: Callback | None = None,
    progress: bool = False,
) -> Calibration | Any:
    """Repair a covariance matrix, or a stack of them, keeping the variances exactly.

    The arguments are `calibrate`'s, and apply to the correlation matrix. So do the result's `distance`,
    `lower_bound`, `dual` and `min_eig`; its `matrix` and `changes()` are covariances.
    """
    controls = Controls(tolerance(tol, norm), max_iter, time_limit, callback, progress)
    with warning_of() as notes:
        return _calibrate(S, Request.among(locals(), covariance=True), controls, warm_start, notes)


def calibrate_data(
    table: Any,
    min_overlap: int = MIN_OVERLAP,
    covariance: bool = False,
    *,
    lower: ArrayLike | ByLabel | None = None,
    upper: ArrayLike | ByLabel | None = None,
    fixed: ArrayLike | ByLabel | Set[Any] | None = None,
    weights: ArrayLike | ByLabel | None = None,
    min_eig: float | None = None,
    rank: int | None = None,
    factors: int | None = None,
    tied: ArrayLike | ByLabel | None = None,
    max_cond: float | None = None,
    constraints: Mapping[Any, Constraint] | Sequence[Constraint] | None = None,
    norm: NormName = "frobenius",
    decimals: int | None = None,
    skip_empty: bool = False,
    method: MethodName = "auto",
    tol: float | None = None,
    max_iter: int = MAX_ITER,
    time_limit: float | None = None,
    warm_start: Calibration | ArrayLike | None = None,
    callback: Callback | None = None,
    progress: bool = False,
) -> Calibration:
    """A valid matrix from observations with gaps: their pairwise-complete Pearson correlations, calibrated.

    Args:
        table: An array, data frame or dict of columns, with a row for each observation. NaN is absent.
            Columns of dates or text are left out, with a warning.
        min_overlap: A pair with fewer observations in common is unknown.
        covariance: Scale the result by each column's own sample deviation, as `calibrate_covariance` would.
        weights: By default H_ij is the square root of the pair's number of observations.

    The other arguments are `calibrate`'s.
    """
    controls = Controls(tolerance(tol, norm), max_iter, time_limit, callback, progress)
    with warning_of() as notes:
        C, of_overlap = estimate(table, min_overlap, covariance, skip_empty, notes)
        weights = of_overlap if weights is None else weights
        return Calibration(calibrate_one(C, Request.among(locals()), controls, warm_start, notes))


def _calibrate(given: Any, request: Request, controls: Controls, warm_start: Any, notes: list[Note]) -> Any:
    if is_panel(given):
        return calibrate_panel(given, request, controls, warm_start, notes)
    if len(shape_of(given)) > 2 or stacked_options(request):
        return calibrate_stack(given, request, controls, warm_start, notes)
    if not hasattr(type(given), "toarray"):  # a DataFrame itself would search its columns
        return Calibration(calibrate_one(given, request, controls, warm_start, notes))
    with advising("To keep the zeros of a sparse matrix, and never hold it dense, use calibrate_sparse"):
        return Calibration(calibrate_one(given, request, controls, warm_start, notes))
