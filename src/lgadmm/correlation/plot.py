"""Four pictures of a calibration."""

import io
import os
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg

from lgadmm_kernels.jit import Array

from ..runtime.extras import optional
from ..runtime.output import write_atomically
from .problem.answer import Answer
from .problem.model import Problem
from .sensitivity.prices import binding, prices_of_entries

_MOST_LABELS, _MOST_PRICES = 30, 3
_MOST_NAMED = 12  # of a larger matrix's variables


def draw(result: Answer, path: str | os.PathLike[str] | None) -> Any:
    """Save the figure at `path`; without one, leave it open in pyplot."""
    if not len(result.X):
        raise ValueError("there is nothing to draw: every variable is empty, and was skipped")
    if path is None:
        return _fill(optional("matplotlib.pyplot", "plot").figure(), result)
    figure = _fill(optional("matplotlib.figure", "plot").Figure(), result)
    out = io.BytesIO()
    figure.savefig(out, format=Path(path).suffix[1:].lower() or "png", dpi=120)
    write_atomically(path, out.getvalue())
    return figure


def _fill(figure: Any, result: Answer) -> Any:
    problem, X = result.problem, result.X
    figure.set_size_inches(11, 9)
    figure.set_layout_engine("constrained")
    (given, changes), (spectrum, convergence) = figure.subplots(2, 2)
    unknown = False if problem.unknown is None else problem.unknown
    grey = " (unknown in grey)" * (problem.unknown is not None)
    _heat_map(given, np.where(unknown, np.nan, problem.target), problem, "Input" + grey)
    moves = np.where(unknown, np.nan, X - problem.target)
    _heat_map(changes, moves, problem, f"Changes: distance {problem.distance(X):.4g}")
    named = np.arange(problem.n)
    if problem.n > _MOST_LABELS:
        sizes = np.nansum(np.square(moves), axis=1)
        most_moved = np.argsort(-sizes, kind="stable")[:_MOST_NAMED]
        named = np.sort(most_moved[sizes[most_moved] > 0])
        changes.set_ylabel("the variables that moved most" * bool(len(named)))
    for axes in (given, changes) if len(named) else ():
        _name(axes, named, problem)

    if result.alpha is None and len(held := np.argwhere(prices_of_entries(result, problem.distance(X)))):
        size = min(30.0, 2e4 / problem.n**2)  # in square points, so that a mark stays within its cell
        changes.scatter(held[:, 1], held[:, 0], size, "black", marker="x", linewidths=min(size / 8, 1.0))
        changes.set_title(f"{changes.get_title()}; × where a limit binds")
    if problem.linear and result.multipliers is not None:
        found = [
            each for each in binding(result, problem.distance(X), None) if each.name in problem.linear.names
        ]
        prices = "; ".join(f"{str(each.name)[:24]}: {each.price:.3g}" for each in found[:_MOST_PRICES])
        changes.set_xlabel(
            textwrap.fill(f"Prices of constraints. {prices or 'None binds'}", 60), parse_math=False
        )

    before = "before" + ", unknown as 0" * (problem.unknown is not None)
    spectra = scipy.linalg.eigvalsh(problem.target), scipy.linalg.eigvalsh(X)
    typical = np.median(np.abs(spectra[0]))
    if 0 < 20 * typical < np.abs(spectra[0]).max():  # or the extremes would flatten all the others
        spectrum.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(max(typical, 1e-3 * spectra[1][-1]))))
    marker = "o" if problem.n <= 60 else None
    for values, name, colour in zip(spectra, (before, "after"), ("tab:red", "tab:blue"), strict=True):
        label = f"{name}: least {values[0]:.3g}"
        spectrum.plot(np.arange(1, problem.n + 1), values, marker=marker, color=colour, label=label)
    spectrum.axhline(0, color="black", linewidth=0.6)
    spectrum.set(title="Eigenvalues", xlabel="rank, from the least")
    spectrum.legend()

    title = f"Convergence: {result.method}"
    convergence.set(title=title, xlabel="iteration", ylabel="estimated relative error")
    errors = np.maximum([record.residual for record in result.history], 1e-17)
    if len(errors):
        convergence.semilogy(np.arange(1, len(errors) + 1), errors, marker="o" if len(errors) <= 60 else None)
    else:
        convergence.text(0.5, 0.5, f"{result.iterations} iterations, no history", ha="center")
    for axes in spectrum, convergence:
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.grid(alpha=0.3)
    return figure


def _heat_map(axes: Any, matrix: Array, problem: Problem, title: str) -> None:
    sizes = np.abs(np.nan_to_num(matrix))
    if problem.n > _MOST_LABELS:  # a diagonal too thin to see must not set the scale
        np.fill_diagonal(sizes, 0.0)
    limit = sizes.max() or 1.0
    axes.set(title=title, facecolor="0.6")
    axes.figure.colorbar(axes.imshow(matrix, cmap="RdBu_r", vmin=-limit, vmax=limit), shrink=0.8)


def _name(axes: Any, named: Array, problem: Problem) -> None:
    """Neighbours' names are moved apart until they are legible, and a line joins each to its variable."""
    gaps = max(problem.n / _MOST_LABELS, 1.0) * np.arange(len(named))
    places = np.minimum(np.maximum.accumulate(named - gaps), problem.n - 1 - gaps[-1]) + gaps
    labels = [str(problem.names.label(i))[:24] for i in named]
    axes.set_xticks(places, labels, rotation=90, fontsize=8, parse_math=False)
    axes.set_yticks(places, labels, fontsize=8, parse_math=False)
    if problem.n > _MOST_LABELS:
        axes.tick_params(length=0, pad=14)
        axes.autoscale(False)
        style, outwards = {"color": "black", "linewidth": 0.6, "clip_on": False}, (0.0, -0.045)
        for ends in zip(named, places, strict=True):
            axes.plot(ends, outwards, transform=axes.get_xaxis_transform(), **style)
            axes.plot(outwards, ends, transform=axes.get_yaxis_transform(), **style)
