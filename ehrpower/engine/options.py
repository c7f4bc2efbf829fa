"""How to run a study. No option changes a result."""

from dataclasses import dataclass

from ehrpower.errors import EhrpowerError


@dataclass(frozen=True)
class Options:
    jobs: int | None = None
    batch_size: int | None = None
    keep_weights: bool = False
    memory_limit: str | int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        for flag, value in (("--jobs", self.jobs), ("--batch-size", self.batch_size)):
            if value is not None and not (isinstance(value, int) and value >= 1):
                raise EhrpowerError(f"{flag} cannot be {value!r}: it must be 1 or more.")
