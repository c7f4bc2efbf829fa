"""The first thing that runs on another machine: it checks what is installed there.

It is sent as text, and uses only the standard library of any Python that Dask runs on. So it works
where ehrpower is missing or different, and the scheduler has nothing of ours to unpickle.
"""

from __future__ import annotations

import hashlib
import os
import re
import sys
from collections import deque
from contextlib import suppress
from importlib import import_module, invalidate_caches, metadata
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

FOR_DASK = ("Python", "dask", "distributed")
# Each either takes part in a draw or a fit, or has objects in the pickles.
LIBRARIES = (
    *("cloudpickle", "duckdb", "llvmlite", "numba", "numpy", "polars", "pyarrow", "pydantic"),
    *("rustworkx", "scipy"),
)
STALE = "stale"

# This text is run afresh for each call, so what lasts is kept in the process.
_kept = vars(sys.modules.setdefault("_ehrpower_agent", ModuleType("_ehrpower_agent")))


def versions() -> dict[str, str]:
    """Of what is installed. The key STALE says that the process loaded something else earlier."""
    invalidate_caches()
    found = {"Python": "{}.{}".format(*sys.version_info)}
    for name in (*FOR_DASK[1:], *LIBRARIES):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    spec = find_spec("ehrpower")
    if spec and spec.origin:
        found["ehrpower"] = _release(Path(spec.origin).parent)
    if not sys.modules.get("ehrpower") or "loaded" not in _kept:
        _kept["loaded"] = found
    return found if found == _kept["loaded"] else {**found, STALE: "yes"}


def perform(run: str, wanted: dict[str, str], *arguments: Any) -> tuple[str, str, Any]:
    """The worker's address, and what `working.answer` gives unless the versions differ."""
    worker = import_module("distributed").get_worker()
    checked = _kept.setdefault("checked", deque(maxlen=100))
    if run not in checked:
        found = versions()
        if found != wanted:
            return worker.address, "differs", found
        checked.append(run)
    # Each would start a thread for every core of the node, in each of the node's workers.
    os.environ.setdefault("POLARS_MAX_THREADS", str(worker.state.nthreads))
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    kind, value = import_module("ehrpower.engine.dask.working").answer(*arguments)
    return worker.address, kind, value


def _release(package: Path) -> str:
    """With a digest, as many commits share one version number."""
    sql = package / "sql" if (package / "sql").is_dir() else package.parent / "sql"
    digest = hashlib.sha256()
    for folder, pattern in ((package, "*.py"), (sql, "*.sql")):
        names = [path.relative_to(folder).as_posix() for path in folder.rglob(pattern)]
        for name in sorted(own for own in names if not re.search(r"(^|/)\.", own)):
            digest.update(name.encode() + (folder / name).read_bytes().replace(b"\r\n", b"\n"))
    number = re.findall('"(.+)"', (package / "version.py").read_text(encoding="utf-8"))[-1]
    return f"{number} (source {digest.hexdigest()[:12]})"
