"""What a worker has made of its parcels, kept between batches and let go of after the run.

Dask forgets a client's keys when it is done with them, and also when it is killed.
"""

import gc
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from distributed import get_worker

from ehrpower.engine.dask.parcels import Delivery, opened

# In seconds.
SWEEP_EVERY = 0.25


@dataclass
class _Kept:
    made: Any
    close: Callable[[Any], None]
    keys: set[str] = field(default_factory=set)


_kept: dict[str, _Kept] = {}
_making = threading.Lock()


def kept(
    delivery: Delivery, make: Callable[[Any], Any], close: Callable[[Any], None] = lambda made: None
) -> Any:
    """`make` takes the parcel, and is called by the first thread to ask."""
    name, key, sealed = delivery
    with _making:
        if not (entry := _kept.get(name)):
            _kept[name] = entry = _Kept(make(opened(sealed)), close, {key})
            threading.Thread(target=_sweep, args=(name, get_worker()), daemon=True).start()
        entry.keys.add(key)
        return entry.made


def discard(name: str) -> None:
    if entry := _kept.pop(name, None):
        entry.close(entry.made)


def _sweep(name: str, worker: Any) -> None:
    def is_in_use() -> bool:
        keys = list(entry.keys) if (entry := _kept.get(name)) else []
        return worker.status.name != "closed" and any(key in worker.state.tasks for key in keys)

    while is_in_use():
        time.sleep(SWEEP_EVERY)
    discard(name)
    if not _kept:  # An error's traceback can hold a DuckDB, and an idle worker seldom collects.
        gc.collect()
