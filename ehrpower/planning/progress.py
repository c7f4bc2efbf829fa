"""How long work tells its caller where it is."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Takes the stage, and how many of how many of its steps are done."""
Tell = Callable[[str, str | None], None]
"""Takes a message that is not stored with the run, and "Warning" or None."""

REPLICATES = "Replicates"


def unheard(stage: str, done: int, total: int) -> None:
    """For a caller that shows no progress."""


def untold(message: str, kind: str | None) -> None:
    """For a caller that shows no messages."""
