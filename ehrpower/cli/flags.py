"""The flags that commands share. A study's flags follow from its fields."""

import inspect
import re
from collections.abc import Callable
from enum import StrEnum
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any

import typer

from ehrpower.study.descriptions import declared, description


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"


Db = Annotated[Path, typer.Option("--db", metavar="FILE", help="The DuckDB file with the records.")]
Results = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Keep results in this DuckDB file, and only read --db."),
]
OutputFormat = Annotated[Format, typer.Option("--format", help="How to print the results.")]

# Help panel -> the fields of a study that start a stretch of it. Any other field goes in the panel
# of the one above it in the study.
_PANELS = {
    "Records (a COLUMN can be one SQL expression; a LIST has commas)": ["table"],
    "Outcomes": ["type", "outcomes"],
    "Dates in place of times": ["admission_date"],
    "Effect": ["effect_type", "censor_at"],
    "Uneven effect": ["effect_strength"],
    "Trial": ["design", "posterior"],
    "Randomization": ["randomization", "allocation"],
    "Two samples, with no clusters": ["group"],
    "Analysis": ["analysis", "estimation"],
    "Simulation": ["replicates"],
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
_TAKES |= dict.fromkeys(("control", "treated"), "VALUE")
# How a flag that is given several times adds up, by what it takes.
_JOINS: dict[str, Callable[[list[str]], str]] = {
    "LIST": ",".join,
    "SQL": lambda parts: " AND ".join(f"({part})" for part in parts),
}


def study_settings(flags: dict[str, Any]) -> dict[str, Any]:
    """One value for each flag that was given."""
    settings = {key: value for key, value in flags.items() if value is not None}
    for key, values in settings.items():
        if isinstance(values, list):
            settings[key] = values[0] if len(values) == 1 else _JOINS[_takes(key)](values)
    return settings


def with_study_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command that takes `**flags` a flag for every field of a study."""
    *own, _ = inspect.signature(command).parameters.values()
    keys = list(_field_types())
    starts = {key for firsts in _PANELS.values() for key in firsts}
    added = [
        inspect.Parameter(
            key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=_option(key, panel)
        )
        for panel, firsts in _PANELS.items()
        for first in firsts
        for key in [first, *takewhile(lambda k: k not in starts, keys[keys.index(first) + 1 :])]
    ]
    command.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in own + added}
    return command


def _option(key: str, panel: str) -> Any:
    name, takes = key.replace("_", "-"), _takes(key)
    text = re.sub(
        r"`(\w+)`", lambda own: f"--{own[1]}".replace("_", "-"), description("Study", key)
    )
    if takes == "SWITCH":
        switch = typer.Option(f"--{name}/--no-{name}", help=text, rich_help_panel=panel)
        return Annotated[bool | None, switch]
    names = [*["--outcome"] * (key == "outcomes"), f"--{name}"]
    option = typer.Option(*names, metavar=takes, help=text, rich_help_panel=panel)
    return Annotated[list[str] | None if takes in _JOINS else str | None, option]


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
