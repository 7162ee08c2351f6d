"""The progress of a list: one bar on a terminal, and a line at each tenth in a log."""

import time
from datetime import timedelta
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress

from labrador.batch.rows import Ending
from labrador.cli.tables import print_row


class ListProgress:
    def __init__(self, total: int) -> None:
        self.total, self.done, self.kept = total, 0, 0
        self._analysed, self._started = 0, time.monotonic()
        self._console = Console(stderr=True, highlight=False)
        # It has no thread and leaves the streams alone, since the workers are forked beside it.
        self._bar = Progress(
            BarColumn(),
            "{task.description}",
            console=self._console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._task = self._bar.add_task(self._text(), total=total)

    def __enter__(self) -> Self:
        if self._console.is_interactive:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._console.is_interactive:
            self._bar.stop()

    def _text(self) -> str:
        """Events that were kept or refused cost next to nothing, and do not set the pace."""
        text = f"{self.done} of {self.total} events"
        if self._analysed and self.done < self.total:
            pace = (time.monotonic() - self._started) / self._analysed
            text += f", about {timedelta(seconds=round(pace * (self.total - self.done)))} left"
        return text

    def show(self, ending: Ending) -> None:
        self.done += 1
        self.kept += ending.is_kept
        self._analysed += not ending.is_kept and ending.row["status"] != "refused"
        if ending.is_kept and not self._analysed:
            self._started = time.monotonic()
        self._bar.update(self._task, completed=self.done, description=self._text())
        self.__exit__()  # The row goes above the bar.
        if not ending.is_kept or ending.row["status"] != "good":
            print_row(ending.row)
        self.__enter__()
        is_a_tenth = 10 * self.done // self.total > 10 * (self.done - 1) // self.total
        if is_a_tenth and self._analysed and not self._console.is_interactive:
            self._console.print(self._text())
