"""One line of the validation table."""

from typing import NamedTuple


class Check(NamedTuple):
    name: str
    found: str
    target: str
    met: bool
