"""Lists the names that users' programs, scripts, study files and queries rely on.

Each list is a mapping, so that a name may be added to it, but none taken away or changed.
"""

import inspect
import json
import re

import duckdb
import polars as pl

import ehrpower
from tests.release.recorder import DB, session_on

COMMANDS = "demo load omop init check run solve show runs label compare report export publish"
STUDY = {"type": "continuous", "outcomes": "pain", "effects": 0.5, "replicates": 20, "date": "age"}
FLAGS = " ".join(f"--{key} {value}" for key, value in STUDY.items())
# A line of help that defines a flag: its spellings, and then perhaps what it takes, in capitals
# or as a list of choices.
FLAG_LINE = re.compile(
    r"^\W \*? *(--[\w-]+(?:(?:,| +)--[\w-]+)*) +(?:([A-Z]{2,}|K\[|<[^>]*>)\S* )?(.*)", re.MULTILINE
)


def signature(function):
    """Each parameter's default, and its place if it can be given by position."""
    described = {}
    for place, own in enumerate(inspect.signature(function).parameters.values()):
        is_positional = own.kind in (own.POSITIONAL_ONLY, own.POSITIONAL_OR_KEYWORD)
        default = "required" if own.default is own.empty else repr(own.default)
        described[own.name] = f"{default}, at {place}" if is_positional else default
    return described


def columns(frame):
    return {name: str(kind) for name, kind in frame.schema.items()}


def attributes(value):
    def described(own):
        if isinstance(own, pl.DataFrame):
            return columns(own)
        return signature(own) if callable(own) else type(own).__name__

    return {name: described(getattr(value, name)) for name in dir(value) if name[0] != "_"}


def keys_and_defaults(model, **required):
    made = model(**required)
    return {key: repr(getattr(made, key)) for key in sorted(inspect.signature(model).parameters)}


def python_names():
    names = {}
    for name in ehrpower.__all__:
        value = getattr(ehrpower, name)
        if inspect.isclass(value):
            names[name] = {own.__name__: "base" for own in value.__mro__[1:] if _is_public(own)}
        else:
            names[name] = signature(value) if callable(value) else value
    return names


def _is_public(kind):
    return kind.__module__ == "builtins" or kind.__name__ in ehrpower.__all__


def flags(help_text):
    described = {}
    for spellings, takes, words in FLAG_LINE.findall(help_text):
        kind = takes if "|" in takes else "switch" if takes in ("", "<bool>") else "value"
        notes = re.findall(r"\[(required|default: [^]]*)]", words)
        described |= dict.fromkeys(re.findall(r"--[\w-]+", spellings), ", ".join([kind, *notes]))
    return dict(sorted(described.items()))


def key_paths(value, path=""):
    if isinstance(value, dict):
        for key, own in value.items():
            yield f"{path}.{key}"
            yield from key_paths(own, f"{path}.{key}")
    elif isinstance(value, list):
        for own in value:
            yield from key_paths(own, f"{path}[]")


def printed_keys(session, line):
    printed = json.loads(session.call(f"{line} --db {DB} --format json"))
    header = session.call(f"{line} --db {DB} --format csv").splitlines()[0]
    return {
        "json": dict.fromkeys(key_paths(printed), "key"),
        "csv": {name: place for place, name in enumerate(header.split(","))},
    }


def sql_columns():
    tables = {}
    with duckdb.connect(DB, read_only=True) as connection:
        listing = """SELECT table_name, column_name, data_type FROM information_schema.columns
            WHERE table_schema = 'ehrpower' ORDER BY table_name, ordinal_position"""
        for table, column, kind in connection.sql(listing).fetchall():
            tables.setdefault(table, {})[column] = kind
    return tables


def record_surface():
    """Its text is every command's help."""
    with session_on("types") as session:
        study = ehrpower.Study(**STUDY, analysis=["lmm", "cluster-t"])
        plain = study.replace(date=None, extract_months=4)
        objects = {
            "Findings": attributes(ehrpower.check(DB, study, jobs=1)),
            "Result": attributes(ehrpower.run(DB, plain, jobs=1)),
            "Solution": attributes(ehrpower.solve(DB, plain, quantity="duration", jobs=1)),
            "Study": {"replace": signature(study.replace)},
            "EhrpowerError": {"problems": type(ehrpower.EhrpowerError("why").problems).__name__},
        }
        printing = {"check": f"check {FLAGS} --jobs 1", "run": "show --run 1", "solve": "show"}
        printing |= {"runs": "runs", "compare": "compare"}
        printed = {name: printed_keys(session, line) for name, line in printing.items()}
        session.text.clear()
        helps = {
            f"ehrpower {name}".strip(): session.call(f"{name} --help", columns=400)
            for name in ["", *COMMANDS.split()]
        }
        answers = {
            "python": python_names(),
            "objects": objects,
            "study keys": keys_and_defaults(ehrpower.Study),
            "outcome keys": keys_and_defaults(ehrpower.Outcome, name="pain"),
            "commands": {name: flags(text) for name, text in helps.items()},
            "printed": printed,
            "tables": sql_columns(),
        }
        lines = (" ".join(re.sub(r"[─-╿]", "", line).split()) for line in session.text)
        return {"answers": answers, "text": [line for line in lines if line]}
