"""The one exception that users are meant to see, and one that batch jobs use."""


class Pause(Exception):
    """Raised from a progress report, to have a network's training save its state and stop."""


class InputError(ValueError):
    """Something that the user supplied cannot be used. The message is one line naming the cause."""
