"""The user's own source files behind a custom analysis, to digest or to send to Dask's workers.

They are found from import statements, also those in functions that have not run yet. Nothing is
imported.
"""

import ast
import dis
import site
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, resolve_name
from pathlib import Path


class Sources:
    """What is added brings along all that it imports, apart from the modules that are skipped."""

    def __init__(self, is_skipped: Callable[[str], bool], *, uses_hooks: bool = False) -> None:
        self._is_skipped, self._uses_hooks = is_skipped, uses_hooks
        self.texts: dict[Path, bytes] = {}
        self.modules: dict[str, Path] = {}
        self.namespaces: set[str] = set()

    def add_module(self, module: str) -> None:
        """The name may be a function's, since `from a import b` can mean either."""
        if self._is_skipped(module):
            return
        if parent := module.rpartition(".")[0]:
            self.add_module(parent)
        file, folders = located(module, self._uses_hooks)
        if file:
            self.modules[module] = file
            self.add_file(file, module if file.stem == "__init__" else parent)
        elif folders:
            self.namespaces.add(module)

    def add_file(self, file: Path, package: str = "") -> None:
        if file not in self.texts:
            self.texts[file] = text = file.read_bytes()
            for module in _imports_in_source(text, package) if file.suffix == ".py" else ():
                self.add_module(module)


def is_library(module: str) -> bool:
    """Whether it came with Python, or was installed into it."""
    top = module.partition(".")[0]
    if top != "__main__" and (file := located(top)[0]):
        return top == "ehrpower" or any(map(file.resolve().is_relative_to, _library_folders()))
    return top in sys.stdlib_module_names


def located(module: str, uses_hooks: bool = False) -> tuple[Path | None, list[str]]:
    """Its file, or else the folders of a package that has none. Import hooks find a package that
    was installed as editable. Digests do without them, since the stored ones did."""
    file, folders = getattr(sys.modules.get(module), "__file__", None), []
    parts = [] if file or module == "__main__" else module.split(".")
    for count, part in enumerate(parts, 1):
        loaded = sys.modules.get(".".join(parts[:count]))
        if hasattr(loaded, "__path__"):
            file, folders = getattr(loaded, "__file__", None), list(vars(loaded)["__path__"])
        elif (spec := PathFinder.find_spec(part, sys.path if count == 1 else folders)) or (
            uses_hooks and count == 1 and not loaded and (spec := find_spec(part))
        ):
            file, folders = spec.origin, list(spec.submodule_search_locations or ())
        else:
            return None, []
    return Path(file) if file and Path(file).is_file() else None, folders


def imports_in_bytecode(steps: Iterable[dis.Instruction]) -> Iterator[str]:
    """A relative import comes without its dots."""
    module = ""
    for step in steps:
        if step.opname == "IMPORT_NAME":
            yield (module := step.argval)
        elif step.opname == "IMPORT_FROM":
            yield f"{module}.{step.argval}".lstrip(".")


def _imports_in_source(source: bytes, package: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{module}.{alias.name}" for alias in node.names)


@cache
def _library_folders() -> list[Path]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return [Path(folder).resolve() for folder in folders]
