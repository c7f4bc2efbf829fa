"""A private Dask client. Ctrl-C ends each of its waits, and so does the loss of the cluster."""

import asyncio
import logging
import re
import time
import warnings
from collections.abc import Callable
from concurrent.futures import wait
from contextlib import ExitStack, suppress
from typing import Any
from uuid import uuid4

from ehrpower.engine.dask.loop import Loop, Work
from ehrpower.engine.dask.quiet import import_distributed, unlogged
from ehrpower.errors import EhrpowerError

# In seconds.
CONNECT_WAIT = 10.0
ANSWER_WAIT = 60.0
WORKER_WAIT = 60.0
ROLL_CALL_EVERY = 1.0

RESUME = "A run keeps its finished replicates, and `ehrpower run --resume` continues it."

_ADDRESS = re.compile(r"(?:(?:tcp|tls)://)?(\w[\w.-]*|\[[0-9A-Fa-f:.]+\]):([0-9]{1,5})")


class Connection:
    """Code is sent as an expression with its variables, so the scheduler imports nothing."""

    def __init__(self, address: str) -> None:
        parts = _ADDRESS.fullmatch(address.strip()) if isinstance(address, str) else None
        if not (parts and 0 < int(parts[2]) < 2**16):  # It is not shown: it may hold a password.
            raise EhrpowerError(
                "--scheduler must be an address like tcp://head:8786 or tls://head:8786, with no "
                "user name or password. `dask scheduler` prints its own when it starts."
            )
        self._address, self._distributed = parts[0], import_distributed()
        self._client: Any = None
        self._workers: dict[str, int] = {}
        self._counted, self._had_workers = 0.0, False
        self._loop, self._undo = Loop(), ExitStack()
        self._undo.enter_context(unlogged(self._loop.thread))
        self._loop.thread.start()
        try:
            self._connect(parts[1].strip("[]"), int(parts[2]))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """The scheduler then forgets this client's tasks and data."""
        with self._undo:
            if self._loop.thread.is_alive():
                with suppress(Exception):
                    self._loop.call(lambda: self._client.close(), 2)
                self._loop.stop()

    def workers(self) -> dict[str, int]:
        """The threads of each worker that takes tasks. If there is none, it waits for one."""
        if time.monotonic() - self._counted > ROLL_CALL_EVERY:
            self._count()
        if not self._workers:
            self._wait_for_a_worker()
        self._had_workers = True
        return self._workers

    def on_scheduler(self, expression: str, **variables: Any) -> Any:
        return self._ask(lambda: self._client.run_on_scheduler(eval, expression, variables))

    def on_workers(self, expression: str, **variables: Any) -> dict[str, Any]:
        """By address, leaving out any worker that fails, or all if one is too busy to answer."""
        with suppress(TimeoutError, OSError):
            found: dict[str, Any] = self._loop.call(
                lambda: self._client.run(eval, expression, variables, on_error="ignore"),
                CONNECT_WAIT,
            )
            return found
        return {}

    def submit(self, name: str, worker: str | None, expression: str, **variables: Any) -> Any:
        """A Dask future. Another worker may take the task if that one is busy."""

        async def submit() -> Any:
            key = f"ehrpower-{name}-{uuid4().hex}"
            place = {"workers": [worker], "allow_other_workers": True} if worker else {}
            with warnings.catch_warnings(action="ignore"):  # Dask advises against large tasks.
                return self._client.submit(eval, expression, variables, key=key, **place)

        return self._ask(submit)

    def result(self, future: Any, is_wanted: Callable[[], bool]) -> Any:
        """None if the task's workers kept dying, or once it is not wanted."""
        coming = self._loop.start(lambda: self._client.gather(future))
        try:
            while not wait([coming], timeout=0.1).done:
                self.workers()
                if not is_wanted():
                    return None
            return coming.result()
        except self._distributed.KilledWorker:
            return None
        except EhrpowerError:
            raise
        except Exception as error:
            if future.status != "error":
                raise self._lost() from None
            raise EhrpowerError(
                f"A Dask worker could not start ehrpower ({type(error).__name__}). See its log, "
                f"and install ehrpower[dask] there again. {RESUME}"
            ) from None
        finally:
            coming.cancel()

    def _connect(self, host: str, port: int) -> None:
        async def knock() -> None:
            """Dask would go on trying a closed port until its time ran out."""
            (await asyncio.open_connection(host, port))[1].close()

        async def greet() -> None:
            self._client = client = self._distributed.Client(
                self._address, asynchronous=True, set_as_default=False, direct_to_workers=False
            )
            await client
            for topic in ("print", "warn"):  # Other clients' tasks would write to our output.
                client.unsubscribe_topic(topic)

        try:
            self._loop.call(knock, CONNECT_WAIT)
        except (OSError, UnicodeError):
            raise EhrpowerError(
                f"Cannot reach a Dask scheduler at {self._address}. Check that `dask scheduler` is "
                "running there, and that no firewall is in the way."
            ) from None
        try:
            # It would warn of versions, which are checked more strictly afterwards.
            with warnings.catch_warnings(action="ignore"):
                self._loop.call(greet, CONNECT_WAIT)
        except Exception:
            raise EhrpowerError(
                f"What listens at {self._address} does not answer as a Dask scheduler. Give the "
                "address that `dask scheduler` prints, and not its dashboard's or a worker's. "
                "Check too that it has this machine's version of Dask, and its TLS settings."
            ) from None

    def _count(self) -> None:
        found = self._ask(lambda: self._client.scheduler.identity(n_workers=-1))["workers"]
        self._workers = {
            address: own["nthreads"] for address, own in found.items() if own["status"] == "running"
        }
        self._counted = time.monotonic()

    def _wait_for_a_worker(self) -> None:
        start = f"The Dask scheduler at {self._address} has"
        logging.getLogger("ehrpower").warning(
            "%s no workers. Waiting up to %g seconds for one.", start, WORKER_WAIT
        )
        deadline = time.monotonic() + WORKER_WAIT
        while not self._workers and time.monotonic() < deadline:
            time.sleep(0.1)
            self._count()
        cure = f"`dask worker {self._address}`"
        if not self._workers and self._had_workers:
            raise EhrpowerError(
                f"{start} lost all its workers, or they are paused for lack of memory, and none "
                f"came back in {WORKER_WAIT:g} seconds. Start more with {cure}. {RESUME}"
            )
        if not self._workers:
            raise EhrpowerError(
                f"{start} no workers, and none joined in {WORKER_WAIT:g} seconds. Start some with "
                f"{cure}, or wait until their jobs have left the queue."
            )

    def _lost(self) -> EhrpowerError:
        return EhrpowerError(
            f"The Dask scheduler at {self._address} has stopped, restarted or been cut off. Start "
            f"it again, or leave out --scheduler. {RESUME}"
        )

    def _ask(self, question: Work) -> Any:
        def is_connected() -> bool:
            return bool(self._client.status == "running")

        try:
            return self._loop.call(question, ANSWER_WAIT, is_connected)
        except Exception:
            raise self._lost() from None
