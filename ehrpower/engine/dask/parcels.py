"""All that a worker is sent, other than the numbers of its replicates."""

import io
import pickle
from dataclasses import dataclass
from typing import Any, NamedTuple

import polars as pl

from ehrpower.analyses.custom.packing import Packed
from ehrpower.analyses.protocol import Fit
from ehrpower.arrays import Ints
from ehrpower.design.randomization import IN_ORDER, RANDOMIZATIONS
from ehrpower.resampling.labelling import Labeller
from ehrpower.resampling.trial import Trial
from ehrpower.study.model import Study

Delivery = tuple[str, str, bytes]
"""A parcel's unique name, the Dask key that it came under, and the parcel sealed."""

_RANDOMIZATIONS = (IN_ORDER, *RANDOMIZATIONS.values())


@dataclass(frozen=True)
class TrialParcel:
    study: Study
    trial: Trial
    keep_weights: bool
    labellers: dict[tuple[int, str], Labeller]
    """For the user's analyses alone, by the outcome's number and the analysis's alias."""


class Example(NamedTuple):
    """A frame, and the fit that the user's function gave it on their own machine."""

    alias: str
    cells: pl.DataFrame
    copies: Ints
    fit: Fit


@dataclass(frozen=True)
class OwnParcel:
    """The user's analyses. It outlasts a trial, so that their processes start only once."""

    packed: Packed
    examples: list[Example]


def sealed(parcel: TrialParcel | OwnParcel) -> bytes:
    """Dask passes bytes on unopened, so nothing is unpickled before the versions are checked."""
    _Pickler(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(parcel)
    return file.getvalue()


def opened(parcel: bytes) -> Any:
    return _Unpickler(io.BytesIO(parcel)).load()


class _Pickler(pickle.Pickler):
    def persistent_id(self, value: Any) -> int | None:
        """A randomization is code, which the worker has."""
        return _RANDOMIZATIONS.index(value) if type(value) is type(IN_ORDER) else None


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, number: int) -> Any:
        return _RANDOMIZATIONS[number]
