"""Covariance matrices, by way of their correlations."""

import dataclasses
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from ..notes import COVARIANCES_WITHOUT_VARIANCE, Note
from .arrays import LARGEST_VALUE, ROUNDING, Labelled, read_matrix, reject, rounding_of
from .checks import SCALING_ERROR, build, check, reject_unknown_diagonal
from .fixed import read_fixed
from .intake import Given, take_in
from .labels import Names
from .model import Problem, set_diagonals
from .request import Request


def products_of_deviations(covariance: Array) -> Array:
    deviations = np.sqrt(covariance.diagonal(0, -2, -1))
    return deviations[..., :, None] * deviations[..., None, :]


def correlations_of(covariance: Array) -> Array:
    """Of one matrix or a stack. A variable with no variance comes out uncorrelated."""
    scale = products_of_deviations(covariance)
    C = np.divide(covariance, scale, out=scale, where=scale != 0)
    set_diagonals(C, 1.0)
    # Scaling can put a perfect correlation a rounding error beyond ±1.
    for one in 1.0, -1.0:
        C[(one - SCALING_ERROR <= C) & (one + SCALING_ERROR >= C)] = one
    return C


def to_correlation(S: Any, request: Request, notes: list[Note]) -> tuple[Problem, Array]:
    """The problem in correlation scale, and the checked covariance matrix.

    A variable with no variance has no correlations. It stands in the problem as an uncorrelated variable
    without bounds, which no solution has a reason to move.
    """
    covariance, has_nan, names, _ = intake = take_in("S", S, request, notes, more_doubles=2)
    variances = covariance.diagonal()
    if has_nan:
        reject_unknown_diagonal("S", covariance, names, "an unknown variance cannot be kept")
    if not (are_positive := variances.min(initial=np.inf) > 0):
        _check_without_variance(covariance, names, request, notes)
    C = correlations_of(covariance)
    reject("S", covariance, np.abs(C) > LARGEST_VALUE, names, "it is out of all proportion to the variances")
    problem = build(C, intake, notes, variances)
    if not are_positive and problem.bounded:
        constant = products_of_deviations(covariance) == 0
        lower, upper = np.where(constant, -np.inf, problem.lower), np.where(constant, np.inf, problem.upper)
        problem = dataclasses.replace(problem, lower=lower, upper=upper)
    return problem, covariance


def _check_without_variance(covariance: Array, names: Names, request: Request, notes: list[Note]) -> None:
    """For a matrix with a variance that is not positive."""
    variances = covariance.diagonal()
    for i in np.flatnonzero(variances < 0)[:1]:
        raise ValueError(
            f"row {names.label(i)!r} has a negative variance: {variances[i]}. To let variances "
            "move, use calibrate(S, diagonal=None); in the command, --diagonal free without --covariance"
        )
    constant = products_of_deviations(covariance) == 0
    if request.fixed is not None:
        fixed = read_fixed(request.fixed, names, len(constant))
        held = np.where(fixed.mask, covariance, 0.0)
        if fixed.values is not None:
            held = np.where(np.isnan(fixed.values), held, fixed.values)
        for i, j in np.argwhere(constant & (held != 0))[:1]:
            reason = f"entry {names.entry(i, j)} is fixed at {held[i, j]}, but a variance is zero"
            raise names.conflict([i, j], reason)
    if (np.abs(covariance[constant]) > 0).any():
        notes.append(COVARIANCES_WITHOUT_VARIANCE)
    culprits = names.listing(np.flatnonzero(variances == 0))
    if request.min_eig:
        notes.append(f"there is no variance in {culprits}, so the eigenvalue floor cannot hold there")
    if request.tied is not None or request.max_cond not in (None, np.inf):
        raise ValueError(f"tied and max_cond apply to correlations, and there is no variance in {culprits}")


def pose(matrix: Any, request: Request, notes: list[Note]) -> tuple[Problem, Array | None]:
    """The checked problem; and the checked covariance matrix, if it is one."""
    if request.covariance:
        return to_correlation(matrix, request, notes)
    return check(matrix, request, notes), None


def on_its_own_scale(matrix: Any, request: Request, notes: list[Note]) -> tuple[Problem, Array | None]:
    """The same, for a matrix that holds covariances unless its diagonal is 1."""
    values, names = read_matrix("C", matrix, request.doubles_per_entry() + 2)
    rounding = rounding_of(matrix)
    given = Labelled(values, names.labels, names.labels, rounding)
    if (np.abs(values.diagonal() - 1) > rounding).any():
        return to_correlation(given, request, notes)
    as_given = Given(values.copy(), request, rounding > ROUNDING)
    np.fill_diagonal(values, 1.0)
    return dataclasses.replace(check(given, request, notes), given=as_given), None


def to_covariance(target: Array, X: Array, covariance: Array) -> Array:
    """Scale X, or a stack, back. Entries that did not move, the variances among them, return bit for bit."""
    scale = products_of_deviations(covariance)
    unmoved = (target == X) & (scale > 0) & ~np.isnan(covariance)
    scale *= X
    scale += 0.0  # which clears the sign of a zero
    np.copyto(scale, covariance, where=unmoved)
    return scale
