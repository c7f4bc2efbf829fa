"""Digests of custom analyses, by which `--resume` tells whether one has been edited.

A needless difference only costs a new run, but a missed one would mix two analyses. A hash of a
pickle would not do: it holds paths, line numbers and the order of sets, which differ between
processes. Results files store these digests, so any change to what is hashed, or to its order,
stops their runs from being resumed.
"""

import copyreg
import dis
import hashlib
import sys
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from types import CellType, CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

from ehrpower.analyses.custom.functions import Function, load_function
from ehrpower.analyses.custom.sources import Sources, imports_in_bytecode, is_library
from ehrpower.study.fields import analysis_name

_PLAIN = (type(None), type(...), bool, int, float, complex, str)
# What Python itself keeps in a class, some of it only after first use.
_BOOKKEEPING = {"__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl"}
# From Python 3.14, a function works the annotations out, and holds all of the above.
_BOOKKEEPING |= {"__annotate_func__", "__annotations_cache__"}


class _OpaqueError(Exception):
    """Its message is a type's name, and never a value."""


def digests_of(
    analyses: Mapping[str, str | Function],
) -> tuple[dict[str, str | None], dict[str, str]]:
    """By name, for analyses that have been loaded: each digest, and why any has none."""
    digests: dict[str, str | None] = {}
    obstacles = {}
    for name, analysis in analyses.items():
        try:
            digests[name] = _Digester(analysis).hexdigest()
        except _OpaqueError as error:
            digests[name], obstacles[name] = None, f"it holds a {error}, which cannot be compared"
        except Exception as error:  # Users' objects can raise anything, and the run needs none.
            digests[name], obstacles[name] = None, f"reading it raised {type(error).__name__}"
    return digests, obstacles


class _Digester:
    def __init__(self, analysis: str | Function) -> None:
        self._analysis, self._home = analysis, analysis_name(analysis).rpartition(":")[0]
        self._is_file = isinstance(analysis, str) and self._home.endswith(".py")
        # Each value is kept, so that no other takes its id.
        self._seen: dict[int, tuple[Any, bytes]] = {}

    def hexdigest(self) -> str:
        if self._is_file:
            sources = Sources(self._is_library)
            sources.add_file(Path(self._home).expanduser())
            subject: Any = list(sources.texts.values())
        elif isinstance(self._analysis, str) and (texts := self._texts(self._home)):
            subject = texts, _loaded_code(sys.modules[self._home])
        else:
            subject = load_function(self._analysis)
        return self._digest(subject).hex()

    def _is_library(self, module: str) -> bool:
        """The analysis's own package counts as the user's, even if it is installed."""
        home = "" if self._is_file else self._home.partition(".")[0]
        return module.partition(".")[0] != home and is_library(module)

    def _texts(self, module: str) -> list[bytes]:
        sources = Sources(self._is_library)
        sources.add_module(module)
        return list(sources.texts.values())

    def _digest(self, value: Any) -> bytes:
        kind = type(value)
        if kind in _PLAIN:
            return hashlib.sha256(ascii(value).encode()).digest()
        if kind in (bytes, bytearray):
            return hashlib.sha256(b"bytes" + value).digest()
        if id(value) not in self._seen:
            self._seen[id(value)] = value, b"cycle %27d" % len(self._seen)
            parts = b"".join(map(self._digest, [kind.__name__, *self._parts(value)]))
            self._seen[id(value)] = value, hashlib.sha256(b"parts" + parts).digest()
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        kind = type(value)
        if kind in (tuple, list):
            return list(value)
        if kind in (dict, MappingProxyType):
            return list(value.items())
        if kind in (set, frozenset):
            return sorted(map(self._digest, value))
        if kind is CodeType:  # Without its file and lines, which a notebook changes.
            counts = value.co_argcount, value.co_kwonlyargcount, value.co_flags
            names = value.co_names, value.co_varnames, value.co_freevars
            return [value.co_code, value.co_consts, value.co_exceptiontable, *counts, *names]
        if kind is CellType:
            return [] if value == CellType() else [value.cell_contents]
        if kind is FunctionType:
            return self._function(value)
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, type):
            if self._is_library(value.__module__):
                return [value.__module__, value.__qualname__]
            own = {key: item for key, item in vars(value).items() if key not in _BOOKKEEPING}
            return [value.__bases__, own]
        if kind is property:
            return [value.fget, value.fset]
        if kind is cached_property:
            return [value.func]
        if kind in (staticmethod, classmethod):
            return [value.__func__]
        return self._state(value)

    def _function(self, function: FunctionType) -> list[Any]:
        code, scope = function.__code__, function.__globals__
        held = [function.__defaults__, function.__kwdefaults__, function.__closure__]
        if self._is_library(module := str(scope.get("__name__"))):
            # One that a library made on the user's behalf holds what the user gave it.
            is_made = "<locals>" in code.co_qualname
            return [module, code.co_qualname, *([*held, vars(function)] if is_made else [])]
        steps = list(_steps(code))
        names = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
        used = {name: scope[name] for name in names if name in scope}
        imported = [self._texts(name) for name in _imports(steps, scope)]
        return [code, *held, vars(function), used, imported]

    def _module(self, module: ModuleType) -> list[Any]:
        if self._is_library(module.__name__):
            return [module.__name__]
        files = self._texts(module.__name__)
        if not files and not hasattr(module, "__path__"):
            raise _OpaqueError("module with no file")
        inner = [
            own
            for own in vars(module).values()
            if isinstance(own, ModuleType) and own.__name__.startswith(f"{module.__name__}.")
        ]
        settings = {  # A session can set them.
            key: own for key, own in vars(module).items() if type(own) in _PLAIN and key[:2] != "__"
        }
        return [files, _loaded_code(module), settings, sorted(inner, key=lambda own: own.__name__)]

    def _state(self, value: Any) -> list[Any]:
        """What a copy would be made from, as with a partial, a method, an array or a frame."""
        try:
            reducer = copyreg.dispatch_table.get(type(value))
            reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:
            raise _OpaqueError(type(value).__name__) from None
        if isinstance(reduced, str):  # It goes by name, as a builtin or a cached function does.
            return [
                getattr(value, "__module__", None),
                reduced,
                getattr(value, "__wrapped__", None),
            ]
        items = [list(part) if isinstance(part, Iterator) else part for part in reduced[3:]]
        return [*reduced[:3], *items]


def _loaded_code(module: ModuleType) -> list[CodeType]:
    """A module stays loaded as it was while its file is edited, so the file alone would not do."""
    functions = (own for own in vars(module).values() if isinstance(own, FunctionType))
    return [own.__code__ for own in functions if own.__globals__ is vars(module)]


def _steps(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _steps(inner)


def _imports(steps: list[dis.Instruction], scope: dict[str, Any]) -> Iterator[str]:
    """All that an import inside a function may mean, whether it is relative or not."""
    package = (scope.get("__package__") or "").split(".")
    bases = [".".join(package[:count]) for count in range(len(package) + 1)]
    for name in imports_in_bytecode(steps):
        yield from (".".join(filter(None, (base, name))) for base in bases)
