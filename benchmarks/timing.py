"""Times whole processes. Needs Linux or macOS."""

import os
import subprocess
import sys
import time
from pathlib import Path


def time_python(*arguments: str | Path, **variables: str) -> tuple[float, float]:
    """Its seconds and peak resident megabytes. It must start no other process."""
    command, environment = [sys.executable, *arguments], os.environ | variables
    start = time.perf_counter()
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("The timed command failed.")
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - start, usage.ru_maxrss * unit / 1e6


def time_run(cache: Path, *arguments: str | Path) -> tuple[float, float]:
    return time_python("-m", "ehrpower", "run", *arguments, NUMBA_CACHE_DIR=str(cache))
