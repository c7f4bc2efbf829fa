"""An event loop on a thread of its own, so that Ctrl-C can end any wait for it."""

import asyncio
import threading
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import Future, wait
from typing import Any

Work = Callable[[], Awaitable[Any]]


class Loop:
    """Start its `thread` before use, and `stop` it afterwards."""

    def __init__(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._loop.set_exception_handler(lambda loop, context: None)
        self.thread = threading.Thread(target=self._serve, name="ehrpower-dask", daemon=True)

    def stop(self) -> None:
        self._loop.call_soon_threadsafe(self._loop.stop)
        self.thread.join(2)

    def call(self, work: Work, seconds: float, is_alive: Callable[[], bool] = lambda: True) -> Any:
        coming, deadline = self.start(work), time.monotonic() + seconds
        try:
            while is_alive() and time.monotonic() < deadline:
                if wait([coming], timeout=0.1).done:
                    return coming.result()
            raise TimeoutError
        finally:
            coming.cancel()

    def start(self, work: Work) -> Future[Any]:
        async def in_loop() -> Any:
            try:
                return await work()
            except asyncio.CancelledError:  # `wait` would never see a cancelled future as done.
                raise ConnectionError from None

        return asyncio.run_coroutine_threadsafe(in_loop(), self._loop)

    def _serve(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop):  # It cancels what is left.
            asyncio.set_event_loop(self._loop)
            self._loop.run_forever()
