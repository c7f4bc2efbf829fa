"""Checks that another machine has this one's software, and so will give the same results.

This file is sent as text, and uses only the standard library of any Python that Dask runs on. So it
works where ehrpower is missing or different, and the scheduler has nothing of ours to unpickle.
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
_kept = vars(sys.modules.setdefault("_ehrpower_versions", ModuleType("_ehrpower_versions")))


def installed() -> dict[str, str]:
    """Versions by name. The key STALE says that the process loaded something else earlier."""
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


def run_if_same(run: str, wanted: dict[str, str], *arguments: Any) -> Any:
    """Every batch starts here, so a worker that joins later is checked before it computes."""
    worker = import_module("distributed").get_worker()
    checked = _kept.setdefault("checked", deque(maxlen=100))
    if run not in checked:
        if problems := worker_problems({worker.address: installed()}, wanted):
            return problems[0]
        checked.append(run)
    # Each would start a thread for every core of the node, in each of the node's workers.
    os.environ.setdefault("POLARS_MAX_THREADS", str(worker.state.nthreads))
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    return import_module("ehrpower.engine.dask.worker").run_batch(*arguments)


def worker_problems(found: dict[str, dict[str, str]], wanted: dict[str, str]) -> list[str]:
    """`found` goes by address. Workers that are wrong in the same way share a sentence."""
    alike: dict[str, list[str]] = {}
    for address, versions in sorted(found.items()):
        what = differences(versions, wanted, *({*wanted, *versions} - {STALE}))
        what = what or "an earlier installation still loaded" * (STALE in versions)
        if what:
            alike.setdefault(what if "ehrpower" in versions else "no ehrpower", []).append(address)
    problems = []
    for what, (first, *rest) in alike.items():
        have = f"and {len(rest):,} other{'s' * (len(rest) > 1)} have" if rest else "has"
        problems.append(
            f"The Dask worker {first} {have} {what}. Give every worker the same ehrpower[dask] and "
            "libraries as this machine, and start them again."
        )
    return problems


def differences(found: dict[str, str], wanted: dict[str, str], *names: str) -> str:
    return ", and ".join(
        f"{name} {found.get(name, 'missing')} where this machine has {wanted.get(name, 'none')}"
        for name in sorted(names)
        if found.get(name) != wanted.get(name)
    )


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
