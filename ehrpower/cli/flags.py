"""The flags that commands share. A study's flags follow from its fields."""

import inspect
import re
from collections.abc import Callable
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any

import typer

from ehrpower.errors import EhrpowerError
from ehrpower.study.descriptions import declared, description


def option(takes: str, text: str, panel: str | None = None) -> Any:
    return typer.Option(metavar=takes, help=text, rich_help_panel=panel)


def switch(flag: str, text: str, panel: str | None = None) -> Any:
    return typer.Option(flag, help=text, rich_help_panel=panel)


Command = Callable[..., None]
Db = Annotated[Path, option("FILE", "The DuckDB file with the records.")]
Results = Annotated[
    Path | None, option("FILE", "Keep results in this DuckDB file, and only read --db.")
]
RunOn = Annotated[Path | None, option("FILE", "The file run on.")]
OneRun = Annotated[str | None, option("ID", "A number or label. Default: the latest.")]
OneGrid = Annotated[
    int | None, option("ID", "A grid of what-ifs. Default: the latest run's, if it is in one.")
]
SomeRuns = Annotated[list[str] | None, option("LIST", "Numbers, ranges or labels, as in 1,3-5.")]

# Help panel -> the fields of a study that start a stretch of it. Any other field goes in the panel
# of the one above it in the study.
_PANELS = {
    "Records (a COLUMN can be one SQL expression; a LIST has commas)": ["table"],
    "Patients who return, and counts in place of records": ["patient"],
    "Outcomes": ["type", "outcomes"],
    "Dates in place of times": ["admission_date"],
    "Effect": ["effect_type", "censor_at"],
    "Uneven effect": ["effect_strength"],
    "Trial": ["design", "posterior"],
    "Drift": ["drift"],
    "What goes wrong in real trials": ["uptake"],
    "Randomization": ["randomization", "allocation"],
    "Two samples, with no clusters": ["group"],
    "Analysis": ["analysis", "estimation"],
    "Hypotheses": ["alternative", "estimand"],
    "Simulation": ["replicates"],
    "Findings": ["strict"],
    "What-ifs": ["vary"],
    "Report": ["labels"],
}
# What a flag takes -> a pattern for the field's type. The first that fits wins. The study itself
# checks the values, so that flags, files and Python give the same messages.
_KINDS = {
    "SWITCH": r"^bool\b",
    "LIST": r"\bSome|tuple\[",
    "CHOICE": r"Literal|AS_TEXT",
    "COLUMN": r"\b(Text|Label|str)\b",
    "NUMBER": "",
}
# The fields whose types do not say enough.
_TAKES = {"table": "NAME", "where": "SQL", "allocation": "RATIO", "sizes": "N1,N2"}
_TAKES |= {"schedule": "MATRIX"} | dict.fromkeys(("control", "treated"), "VALUE")
_TAKES |= {"and_where": "SQL", "vary": "KEY=VALUES", "labels": "NAME=WORDS"}
# How a flag that is given several times adds up, by what it takes.
_JOINS: dict[str, Callable[[list[str]], object]] = {
    "KEY=VALUES": list,
    "NAME=WORDS": list,
    "LIST": ",".join,
    "SQL": lambda parts: " AND ".join(f"({part})" for part in parts),
}


def stored_in(db: Path | None, results: Path | None) -> Path:
    if not (path := results or db):
        raise EhrpowerError("Say where the run is stored, with --db FILE or --results FILE.")
    return path


def study_settings(flags: dict[str, Any]) -> dict[str, Any]:
    """One value for each flag that was given."""
    settings = {key: value for key, value in flags.items() if value is not None}
    for key, values in settings.items():
        if isinstance(values, list):
            settings[key] = values[0] if len(values) == 1 else _JOINS[_takes(key)](values)
    return settings


def with_study_flags(**others: Any) -> Callable[[Command], Command]:
    """Give a command that takes `**flags` these others, and a flag for every field of a study."""

    def decorate(command: Command) -> Command:
        *parameters, _ = inspect.signature(command).parameters.values()
        parameters += [
            inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for key, kind in (others | _study_flags()).items()
        ]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {own.name: own.annotation for own in parameters}
        return command

    return decorate


@cache
def _study_flags() -> dict[str, Any]:
    keys = list(_field_types())
    starts = {key for firsts in _PANELS.values() for key in firsts}
    return {
        key: _study_flag(key, panel)
        for panel, firsts in _PANELS.items()
        for first in firsts
        for key in [first, *takewhile(lambda k: k not in starts, keys[keys.index(first) + 1 :])]
    }


def _study_flag(key: str, panel: str) -> Any:
    name, takes = key.replace("_", "-"), _takes(key)
    text = re.sub(
        r"`(\w+)`", lambda own: f"--{own[1]}".replace("_", "-"), description("Study", key)
    )
    if takes == "SWITCH":
        return Annotated[bool | None, switch(f"--{name}/--no-{name}", text, panel)]
    names = [*["--outcome"] * (key == "outcomes"), f"--{name}"]
    flag = typer.Option(*names, metavar=takes, help=text, rich_help_panel=panel)
    return Annotated[list[str] | None if takes in _JOINS else str | None, flag]


def _takes(key: str) -> str:
    fitting = (takes for takes, kind in _KINDS.items() if re.search(kind, _field_types()[key]))
    return _TAKES.get(key) or next(fitting)


@cache
def _field_types() -> dict[str, str]:
    if not declared():  # Installed as bytecode alone, so `--help` must wait for pydantic.
        from ehrpower.study.model import Study

        fields = Study.model_fields.items()
        return {key: inspect.formatannotation(own.annotation) for key, own in fields}
    return {key: kind for (model, key), (kind, _) in declared().items() if model != "Outcome"}
