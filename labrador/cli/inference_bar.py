"""The progress bar of one inference."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from labrador.progress import Listener, silent


@contextmanager
def inference_bar() -> Iterator[Listener]:
    """It is shown on a terminal only, and leaves nothing behind."""
    if not sys.stderr.isatty():
        yield silent
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    # It has no thread to refresh it, which would take time from the sampler.
    columns = "{task.description:32}", BarColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=Console(stderr=True), transient=True, auto_refresh=False
    ) as bar:
        task = bar.add_task("Reading the data", total=1)

        def listener(stage: str, done: float) -> None:
            bar.update(task, description=stage, completed=min(done, 0.999), refresh=True)

        yield listener
