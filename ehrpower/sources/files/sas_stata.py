"""SAS and Stata files, read in batches by pyreadstat."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from datetime import time, timedelta
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyreadstat

from ehrpower.errors import EhrpowerError, damaged
from ehrpower.sources import staged_view

_READERS = {"sas7bdat": "read_sas7bdat", "xpt": "read_xport", "Stata": "read_dta"}
# A date is a number with one of these formats. pyreadstat knows only some of their spellings.
_DATETIMES = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]|NLDATM|([BE]|IS)8601D[TNZX]|%-?t[cC](?!HH)"
)
_DATES = re.compile(
    r"DATE[\d.]*$|DDMMYY|MMDDYY|YYMM|MMYY|MONYY|YYMON|YYQ|JULIAN|WEEKDAT|WORDDAT|NLDATE"
    r"|([BE]|IS)8601DA|%-?t?d"
)
_XPT_RECORD = 80


def stage_sas_stata(
    kind: str, work: staged_view.Workspace, paths: Sequence[Path]
) -> staged_view.Staged:
    spool, staged = staged_view.Spool(work), None
    for path in paths:
        if kind == "xpt" and path.stat().st_size % _XPT_RECORD:
            raise damaged(path)
        read = partial(_read, kind, path, encoding=work.options.encoding)
        _, about = read(metadataonly=True)
        names = staged_view.column_names(about.column_names, path)
        staged = staged or staged_view.Staged(
            names, finds_dates=True, warnings=_label_warnings(about)
        )
        order = staged_view.positions(names, staged.names, path)
        staged.sizes.append(0)
        for columns in _batches(read, about, kind != "Stata"):
            staged.sizes[-1] += len(columns[0])
            spool.add([_array(columns[number]) for number in order])
    assert staged
    spool.stage(len(staged.names))
    return staged


def _read(kind: str, path: Path, **arguments: Any) -> Any:
    read = getattr(pyreadstat, _READERS[kind])
    try:
        with warnings.catch_warnings(action="ignore"):
            return read(path.absolute(), output_format="dict", **arguments)
    except OverflowError:
        raise EhrpowerError(
            f"{path} has a date outside the years 1 to 9999, as when a datetime is given a date "
            "format. Mend the format, or export the file as CSV."
        ) from None
    except (UnicodeError, pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
            raise EhrpowerError(
                f"Cannot decode the text in {path}. Name its encoding, as in --encoding cp1252."
            ) from None
        raise damaged(path) from None


def _batches(read: Callable[..., Any], about: Any, is_sas: bool) -> Iterator[list[Any]]:
    formats = list(filter(None, about.original_variable_types.values()))
    datetimes, dates = list(filter(_DATETIMES.match, formats)), list(filter(_DATES.match, formats))
    size = 4 * staged_view.batch_rows(
        len(about.column_names)
    )  # Each read starts from the top of the file.
    for offset in count(0, size):
        if about.number_rows is not None and offset >= about.number_rows > 0:
            return
        part = partial(read, row_offset=offset, row_limit=size)
        columns, _ = part(extra_datetime_formats=datetimes, extra_date_formats=dates)
        # SAS's times are lengths of time too, and as times of day would lose their whole days.
        if is_sas and (timed := [name for name in columns if _has_times(columns[name])]):
            seconds, _ = part(usecols=timed, disable_datetime_conversion=True)
            columns |= {name: list(map(_duration, values)) for name, values in seconds.items()}
        batch = list(columns.values())
        yield batch
        if len(batch[0]) < size:
            return


def _has_times(values: Any) -> bool:
    return isinstance(next((value for value in values if not _is_missing(value)), None), time)


def _duration(seconds: float | None) -> timedelta | None:
    return None if _is_missing(seconds) else timedelta(seconds=seconds or 0)


def _is_missing(value: Any) -> bool:
    return value is None or value != value


def _array(values: Any) -> Any:
    """These programs have no integers, but hospital 7 is not 7.0."""
    array = pa.array(values, from_pandas=True)
    try:
        return array.cast(pa.int64()) if pa.types.is_floating(array.type) else array
    except pa.ArrowInvalid:
        return array


def _label_warnings(about: Any) -> list[str]:
    names = [name for name, labels in about.variable_value_labels.items() if len(labels) > 2]
    if not names:
        return []
    return [
        f"The codes of {', '.join(map(repr, names))} were loaded, and not their labels. As "
        "covariates, codes enter linearly: to make them factors, list them under --text."
    ]
