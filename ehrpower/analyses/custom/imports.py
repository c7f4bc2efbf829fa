"""The modules that a user's code may import, also inside functions that have not run yet.

Some of the names are of other things than modules, since `from a import b` can mean either.
"""

import ast
import dis
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.util import resolve_name


def in_source(source: str | bytes, package: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{module}.{alias.name}" for alias in node.names)


def in_bytecode(steps: Iterable[dis.Instruction]) -> Iterator[str]:
    """A relative import comes without its dots."""
    module = ""
    for step in steps:
        if step.opname == "IMPORT_NAME":
            yield (module := step.argval)
        elif step.opname == "IMPORT_FROM":
            yield f"{module}.{step.argval}".lstrip(".")
