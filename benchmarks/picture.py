"""The README's picture of a repair. Run as `python -m benchmarks.picture`."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import lgadmm

ROOT = Path(__file__).parents[1]


def main() -> None:
    C = pd.read_csv(ROOT / "examples/portfolio.csv", index_col=0)
    X = lgadmm.calibrate(C).matrix
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    titles = f"Given: least eigenvalue {np.linalg.eigvalsh(C)[0]:.2f}", "Repaired: none below zero"
    for axes, matrix, title in zip(figure.subplots(1, 2, sharey=True), (C, X), titles, strict=True):
        axes.imshow(matrix, cmap="RdBu_r", vmin=-1.6, vmax=1.6, aspect="auto")
        axes.set_title(title)
        axes.set_xticks(range(len(C)), C.columns, rotation=30, ha="right")
        axes.set_yticks(range(len(C)), C.index)
        for (i, j), value in np.ndenumerate(matrix):
            weight = "bold" if abs(X.iloc[i, j] - C.iloc[i, j]) > 0.05 else "normal"
            axes.text(j, i, f"{value:.2f}".replace("-", "−"), ha="center", va="center", weight=weight)
    figure.savefig(ROOT / "docs/figures/repair.png", dpi=90)


if __name__ == "__main__":
    main()
