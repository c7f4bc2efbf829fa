"""How to run a study. No option changes a result."""

import re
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
        self.memory_bytes  # noqa: B018  A mistake shows before any work.

    @property
    def memory_bytes(self) -> int | None:
        limit = self.memory_limit
        if limit is None or (type(limit) is int and limit >= 1e6):
            return limit
        size = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?([MGT])(I?)B?", str(limit).strip().upper())
        if not size or not float(size[1]):
            raise EhrpowerError(
                f"--memory-limit cannot be {limit!r}. Give a size with its unit, as in 2GB."
            )
        return int(float(size[1]) * (1024 if size[3] else 1000) ** ("MGT".index(size[2]) + 2))
