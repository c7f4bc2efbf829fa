"""Makes a study from a TOML file, flags, or both."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ehrpower.errors import EhrpowerError, nearest
from ehrpower.study.model import ONLY_WITH, PHASES, SHARED_KEYS, Outcome, Study

# The flags' own names work as keys too.
_ALIASES = {"outcome": "outcomes", "analyses": "analysis"}


def read_study(path: Path | None, flags: Mapping[str, Any] | None = None) -> Study:
    """Flags win over the file. A flag whose value is None was not given."""
    given = _canonical({key: value for key, value in (flags or {}).items() if value is not None})
    stored = _canonical(_read_toml(path)) if path else {}

    for phase in PHASES:  # Two ways to say one thing: a flag for either replaces both.
        ways = {f"{phase}_multiplier", f"{phase}_months"}
        if ways & given.keys():
            stored = {key: value for key, value in stored.items() if key not in ways}
    for key, (by, values) in ONLY_WITH.items():  # Another design has no use for the file's steps.
        if by in given and given[by] not in values:
            stored.pop(key, None)
    if "outcomes" in given:  # The flag picks among the file's outcomes, keeping their columns.
        defined = Study(outcomes=stored.get("outcomes", ())).outcomes
        by_name = {outcome.name.casefold(): outcome for outcome in defined}
        picked = Study(outcomes=given["outcomes"]).outcomes
        unknown = [pick.name for pick in picked if pick.name.casefold() not in by_name]
        if unknown and "type" not in given and any(own.type for own in defined):
            offer = nearest(unknown[0], [own.name for own in defined], "outcomes")
            raise EhrpowerError(
                f"The study file has no outcome {unknown[0]!r}. {offer} For another, pass --type."
            )
        given["outcomes"] = [by_name.get(pick.name.casefold(), pick) for pick in picked]
    study = Study(**(stored | given))

    overruled = dict.fromkeys(given.keys() & set(SHARED_KEYS))
    outcomes = tuple(outcome.model_copy(update=overruled) for outcome in study.outcomes)
    if path and "analysis" not in given:
        study = study.model_copy(update=_beside(path, study))
        outcomes = tuple(own.model_copy(update=_beside(path, own)) for own in outcomes)
    return study.model_copy(update={"outcomes": outcomes})


def _beside(path: Path, owner: Study | Outcome) -> dict[str, Any]:
    """A study file's FILE.py:NAME is looked for first in the study file's own folder."""

    def located(analysis: Any) -> Any:
        file, _, name = analysis.rpartition(":")
        near = path.parent / file
        is_elsewhere = near.is_file() and near.resolve() != Path(file).resolve()
        return f"{near}:{name}" if file.endswith(".py") and is_elsewhere else analysis

    return {"analysis": owner.analysis and tuple(map(located, owner.analysis))}


def _canonical(settings: Mapping[str, Any]) -> dict[str, Any]:
    canonical = {}
    for written, value in settings.items():
        key = _ALIASES.get(written, written.replace("-", "_"))
        if key in canonical:
            raise EhrpowerError(f"The study file sets {key!r} twice, in two spellings. Keep one.")
        if key == "outcomes" and isinstance(value, list):
            value = [_canonical(item) if isinstance(item, dict) else item for item in value]
        canonical[key] = value
    return canonical


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        content = path.read_bytes()
        wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))  # As Windows' Notepad can save it.
        return tomllib.loads(content.decode("utf-16" if wide else "utf-8-sig"))
    except OSError as error:
        raise EhrpowerError(
            f"Cannot read the study file {path}: {error.strerror}. Check the path."
        ) from None
    except UnicodeDecodeError:
        raise EhrpowerError(f"The study file {path} is not UTF-8. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise EhrpowerError(
            f"The study file {path} is not valid TOML: {error}. Lines look like "
            'cluster = "hospital" or effects = [0, 0.2].'
        ) from None
