"""Times a whole `ehrpower run` process. Needs Linux or macOS."""

import os
import subprocess
import sys
import time
from pathlib import Path


def time_run(cache: Path, *arguments: str | Path) -> tuple[float, float]:
    """Its seconds and peak resident megabytes. It starts no other process."""
    command = [sys.executable, "-m", "ehrpower", "run", *arguments]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    start = time.perf_counter()
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("ehrpower failed.")
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - start, usage.ru_maxrss * unit / 1e6
