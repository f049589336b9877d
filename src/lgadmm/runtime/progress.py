"""The progress bar, on standard error."""

import contextlib
from collections.abc import Callable, Iterator

from .forks import importing


@contextlib.contextmanager
def progress_bar(
    shown: bool, total: int | None = None, unit: str = "it", figure: str = "residual"
) -> Iterator[Callable[..., None]]:
    """Yield `tick(count, residual=None)`. The bar shows that number under the name `figure`."""
    if not shown:
        yield lambda count, residual=None: None
        return
    with importing:
        from tqdm import tqdm

    # On a terminal the bar clears itself, so a quick solve leaves no trace.
    with tqdm(desc="lgadmm", total=total, unit=unit, leave=False) as bar:

        def tick(count: int, residual: float | None = None) -> None:
            if residual is not None:
                bar.set_postfix_str(f"{figure} {residual:.1e}", refresh=False)
            bar.update(count)

        yield tick
