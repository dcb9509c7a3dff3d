"""A progress bar on standard error, if that is a terminal."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[..., None]]:
    """Yield a function that takes the fraction done and, if there is one, the best cost so far."""
    if not sys.stderr.isatty():
        yield lambda *_: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, total=1.0)

        def show(fraction: float, cost: float = math.inf) -> None:
            best = f", best cost {cost:.4f}" if cost < math.inf else ""
            bar.update(task, completed=fraction, description=title + best)

        yield show
