"""How a long inference says how far it has come."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field

Listener = Callable[[str, float], None]  # It is given a stage's name, and the share that is done.

_LOGGED_EVERY = 30.0  # Seconds.

_log = logging.getLogger("labrador")


def silent(stage: str, done: float) -> None:
    pass


@dataclass
class Timed:
    """A `Listener` that tells another, and now and then logs the time that its stage has left."""

    listener: Listener
    subject: str
    clock: Callable[[], float] = time.monotonic
    # The stage, and the time and the share at which it was first heard of.
    first: tuple[str, float, float] = field(default=("", 0, 0), init=False)
    logged_at: float | None = field(default=None, init=False)

    def __call__(self, stage: str, done: float) -> None:
        now, (before, started, then) = self.clock(), self.first
        if stage != before or done < then:
            self.first = before, started, then = stage, now, done
        if then < done < 1:
            minutes = (now - started) * (1 - done) / (done - then) / 60
            stage += f", about {max(minutes, 1):.0f} min left"
        self.logged_at = now if self.logged_at is None else self.logged_at
        if now - self.logged_at >= _LOGGED_EVERY:
            self.logged_at = now
            _log.info("%s: %s (%.0f%% done)", self.subject, stage.lower(), 100 * min(done, 1))
        self.listener(stage, done)
