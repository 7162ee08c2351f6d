"""How a long inference says how far it has come."""

from collections.abc import Callable

Listener = Callable[[str, float], None]  # It is given a stage's name, and the share that is done.


def silent(stage: str, done: float) -> None:
    pass
