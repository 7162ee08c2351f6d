"""Progress of long work: bars on a terminal, and a line at each tenth in a log."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

from labrador.neural.training.runner import Listener, Task


def part_progress(name: str) -> Callable[[int, int], None]:
    console = Console(stderr=True, highlight=False)

    def report(done: int, total: int) -> None:
        if 10 * done // total > 10 * (done - 1) // total:
            console.print(f"{name}: {done} of {total}")

    return report


@contextmanager
def stage_progress(tasks: Sequence[Task]) -> Iterator[Listener]:
    console = Console(stderr=True, highlight=False)
    totals = Counter(task.stage for task in tasks)
    fractions: dict[str, dict[str, float]] = {stage: {} for stage in totals}
    tenths = dict.fromkeys(totals, 0)
    columns = *Progress.get_default_columns(), TimeElapsedColumn()
    with Progress(*columns, console=console, disable=not console.is_terminal) as bars:
        ids = {stage: bars.add_task(stage, total=1, start=False) for stage in totals}

        def listener(task: Task, fraction: float) -> None:
            stage = task.stage
            fractions[stage][task.name] = fraction
            completed = sum(fractions[stage].values()) / totals[stage]
            bars.start_task(ids[stage])
            bars.update(ids[stage], completed=completed)
            if not console.is_terminal and int(10 * completed) > tenths[stage]:
                tenths[stage] = int(10 * completed)
                console.print(f"{stage}: {10 * tenths[stage]}%")

        yield listener
