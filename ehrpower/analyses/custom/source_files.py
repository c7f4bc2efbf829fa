"""Reads the source of a user's analysis, and of the modules of their own that it imports."""

import site
import sys
import sysconfig
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path

from ehrpower.analyses.custom import imports


class Sources:
    def __init__(self, home: str) -> None:
        """`home` is the analysis's own module, whose package is the user's even if installed."""
        self._home = home.partition(".")[0]

    def is_library(self, module: str) -> bool:
        """Whether it came with Python, or was installed into it."""
        top = module.partition(".")[0]
        if top in (self._home, "__main__"):
            return False
        if file := _file_of(top):
            return top == "ehrpower" or any(map(file.resolve().is_relative_to, _library_folders()))
        return top in sys.stdlib_module_names

    def of_module(self, module: str) -> list[bytes]:
        """There are none for a library, or for a module that has no file."""
        found: dict[Path, bytes] = {}
        self._add_module(module, found)
        return list(found.values())

    def of_file(self, file: Path) -> list[bytes]:
        found: dict[Path, bytes] = {}
        self._add_file(file, "", found)
        return list(found.values())

    def _add_module(self, module: str, found: dict[Path, bytes]) -> None:
        if self.is_library(module):
            return
        parent = module.rpartition(".")[0]
        if parent:
            self._add_module(parent, found)
        if file := _file_of(module):
            self._add_file(file, module if file.stem == "__init__" else parent, found)

    def _add_file(self, file: Path, package: str, found: dict[Path, bytes]) -> None:
        if file not in found:
            found[file] = file.read_bytes()
            for module in imports.in_source(found[file], package) if file.suffix == ".py" else ():
                self._add_module(module, found)


def _file_of(module: str) -> Path | None:
    """Found without importing anything."""
    file, folders = getattr(sys.modules.get(module), "__file__", None), list(sys.path)
    if not file and module != "__main__":
        parts = module.split(".")
        for count, part in enumerate(parts, 1):
            loaded = sys.modules.get(".".join(parts[:count]))
            if hasattr(loaded, "__path__"):
                file, folders = getattr(loaded, "__file__", None), list(vars(loaded)["__path__"])
            elif spec := PathFinder.find_spec(part, folders):
                file, folders = spec.origin, list(spec.submodule_search_locations or ())
            else:
                return None
    return Path(file) if file and Path(file).is_file() else None


@cache
def _library_folders() -> list[Path]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return [Path(folder).resolve() for folder in folders]
