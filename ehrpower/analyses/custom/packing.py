"""Packs users' functions with the source that they need, for a machine with another disk."""

import ast
import dis
import io
import pickle
import pickletools
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import decode_source, find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from ehrpower.analyses.custom import imports
from ehrpower.analyses.custom.loading import Function, summary
from ehrpower.errors import EhrpowerError


class Source(NamedTuple):
    text: str
    is_package: bool


@dataclass(frozen=True)
class Packed:
    """It holds no path. Once unpacked it is also the importer of its sources."""

    functions: dict[str, str | bytes]
    """Each is `module:name`, or a pickle."""
    sources: dict[str, Source]
    """By module."""

    def texts(self) -> set[str]:
        """The strings that the code spells out."""
        trees = [ast.parse(source.text) for source in self.sources.values()]
        found = [own.value for tree in trees for own in ast.walk(tree) if type(own) is ast.Constant]
        pickles = [own for own in self.functions.values() if isinstance(own, bytes)]
        values = [value for own in pickles for _, value, _ in pickletools.genops(own)]
        return {own for own in (*found, *values) if isinstance(own, str)}

    def unpack(self) -> dict[str, Function]:
        """Only in a process of its own, as the modules stay imported."""
        sys.meta_path.insert(0, self)
        try:
            return {name: _unpacked(own) for name, own in self.functions.items()}
        except (Exception, SystemExit) as error:
            raise EhrpowerError(summary(error)) from None

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self.sources:
            return None
        loader: Any = self
        return ModuleSpec(name, loader, is_package=self.sources[name].is_package)

    def create_module(self, spec: ModuleSpec) -> None:
        """The usual kind will do."""

    def exec_module(self, module: ModuleType) -> None:
        module.__file__ = f"{module.__name__}.py"
        exec(compile(self.sources[module.__name__].text, module.__file__, "exec"), vars(module))


def pack(analyses: Mapping[str, str | Function]) -> Packed:
    """They have been loaded here, so their folders are on the import path."""
    functions: dict[str, str | bytes] = {}
    sources: dict[str, Source] = {}
    files: dict[Path, str] = {}
    for name, analysis in analyses.items():
        if not isinstance(analysis, str):
            functions[name], modules = _pickled(analysis)
        elif (parts := analysis.rpartition(":"))[0].endswith(".py"):
            path = Path(parts[0]).expanduser().resolve()
            module = files.setdefault(path, f"ehrpower_analysis_{len(files)}")
            sources[module] = Source(decode_source(path.read_bytes()), is_package=False)
            functions[name] = f"{module}:{parts[2]}"
            modules = set(imports.in_source(sources[module].text, ""))
        else:
            functions[name], modules = analysis, {parts[0]}
        _add_sources(sources, modules)
    return Packed(functions, sources)


def _unpacked(function: str | bytes) -> Any:
    if isinstance(function, bytes):
        return pickle.loads(function)
    module, _, name = function.partition(":")
    return reduce(getattr, name.split("."), import_module(module))


def _add_sources(sources: dict[str, Source], modules: Iterable[str]) -> None:
    """Of those modules that are the user's own, with their packages and all that they import."""
    for module in sorted(modules):
        for name, spec in _users_specs(module):
            if name not in sources:
                text = decode_source(Path(spec.origin).read_bytes()) if spec.origin else ""
                is_package = spec.submodule_search_locations is not None
                sources[name] = Source(text, is_package)
                package = name if is_package else name.rpartition(".")[0]
                _add_sources(sources, imports.in_source(text, package))


def _users_specs(module: str) -> Iterator[tuple[str, ModuleSpec]]:
    """For a.b.c, those of a, a.b and a.b.c, as far as they are source. Nothing is imported."""
    name, *parts = module.split(".")
    spec = None
    if name not in ("ehrpower", "__main__", *sys.stdlib_module_names):
        with suppress(ImportError, ValueError):
            spec = find_spec(name)
    if not spec or _is_installed(spec):  # The other machine has to have its own.
        return
    while spec and (spec.origin or ".py").endswith(".py"):
        yield name, spec
        if not (parts and spec.submodule_search_locations):
            return
        name = f"{name}.{parts[0]}"
        spec = PathFinder.find_spec(parts.pop(0), list(spec.submodule_search_locations))


def _is_installed(spec: ModuleSpec) -> bool:
    folders = [Path(own).parent for own in spec.submodule_search_locations or [spec.origin or ""]]
    return any(
        own.name in ("site-packages", "dist-packages") or any(own.glob("*.dist-info"))
        for own in folders
    )


def _pickled(function: Function) -> tuple[bytes, set[str]]:
    """With the modules that it refers to."""
    pickler = _Pickler(file := io.BytesIO())
    try:
        pickler.dump(function)
    except Exception as error:
        raise EhrpowerError(
            f"Your analysis cannot be sent to the cluster ({summary(error)}). Put it in a file and "
            "pass FILE.py:NAME."
        ) from None
    return file.getvalue(), pickler.modules


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Notes the modules that will be imported, and leaves out where the code was on this disk."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: set[str] = set()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            self.modules.update(imports.in_bytecode(dis.get_instructions(value)))
            bare = value.replace(co_filename=Path(value.co_filename).name)
            return self.dispatch_table[CodeType](bare)
        reduced = super().reducer_override(value)
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
        elif reduced is NotImplemented and callable(value) and hasattr(value, "__qualname__"):
            self.modules.add(getattr(value, "__module__", None) or "builtins")
        elif reduced is not NotImplemented and isinstance(value, FunctionType):
            for key in ("__file__", "__path__"):
                reduced[1][1].pop(key, None)  # From the globals that the function is made with.
        return reduced
