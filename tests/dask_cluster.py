"""A real Dask scheduler and worker processes on loopback, that live for one `with` block."""

import json
import os
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property

from tests.support import ROOT
from tests.waiting import eventually

# Without a host, Dask would look for its own by opening a socket to an outside one.
LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
_LAUNCH = """
import gc, sys
gc.disable()
sys.modules.update(dict.fromkeys(sys.argv.pop(1).split(",")))
from distributed.cli.dask_{} import main
gc.freeze(); gc.enable()
main()
"""
# Dask and DuckDB would spend time on importing them.
_UNUSED = ("bokeh", "pandas")
_SETTINGS = {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    # Stealing would in time hide batches that had all gone to one worker.
    "DASK_DISTRIBUTED__SCHEDULER__WORK_STEALING": "False",
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONPATH": str(ROOT),
}


class Servers:
    """Each process has an empty folder of its own. The scheduler cannot import ehrpower."""

    def __init__(self, folder, undo):
        self._folder, self._undo = folder, undo
        self.workers = {}
        arguments = "--port", "0", "--scheduler-file", "address.json"
        self.scheduler = self._start("scheduler", "scheduler", ["ehrpower"], *arguments)
        self.address = eventually(self._written_address)

    @cached_property
    def client(self):
        """A user's own, which is Dask's default one."""
        from distributed import Client

        return self._undo.enter_context(Client(self.address))

    def add_worker(self, name, threads=1, without=()):
        arguments = self.address, "--no-nanny", "--name", name, "--nthreads", str(threads)
        self.workers[name] = self._start("worker", name, without, *arguments, "--memory-limit", "0")

    def kill_worker(self, name):
        self.workers.pop(name).kill()
        eventually(lambda: name not in self._statuses())

    def set_status(self, name, status):
        """As Dask pauses a worker that is short of memory, and lets it run again."""

        def change(dask_worker):
            if dask_worker.name == name:
                dask_worker.status = type(dask_worker.status)[status]

        self.client.run(change)
        eventually(lambda: self._statuses()[name] == status)

    def log(self, name):
        return (self._folder / name / "log").read_text()

    def batches(self):
        """How many each busy worker has been given."""
        return [len(keys) for keys in self.client.processing().values() if keys]

    def leftovers(self):
        """The tasks, opened payloads, source files and analyses' processes that are still held."""
        import psutil  # It comes with Dask.

        opened = "list(__import__('ehrpower.engine.dask.worker').engine.dask.worker._made)"
        found = [key for keys in self.client.run(eval, opened, {}).values() for key in keys]
        found += [key for keys in self.client.has_what().values() for key in keys]
        found += self.batches()
        found += [name for *_, names in os.walk(self._folder) for name in names if ".py" in name]
        for worker in self.workers.values():
            for child in psutil.Process(worker.pid).children():
                with suppress(psutil.Error):
                    found += [child] * ("LokyProcess" in " ".join(child.cmdline()))
        return found

    def _statuses(self):
        workers = self.client.scheduler_info(n_workers=-1)["workers"].values()
        return {worker["name"]: worker["status"] for worker in workers}

    def _start(self, kind, name, without, *arguments):
        (folder := self._folder / name).mkdir()
        hidden = ",".join([*_UNUSED, *without])
        command = [sys.executable, "-c", _LAUNCH.format(kind), hidden, *arguments, *LOOPBACK]
        settings = os.environ | _SETTINGS | {"DASK_TEMPORARY_DIRECTORY": str(folder)}
        with (folder / "log").open("w") as log:
            process = subprocess.Popen(command, cwd=folder, env=settings, stdout=log, stderr=log)
        self._undo.callback(process.wait)
        self._undo.callback(process.kill)
        return process

    def _written_address(self):
        with suppress(OSError, ValueError):
            return json.loads((self._folder / "scheduler/address.json").read_text())["address"]


@contextmanager
def servers(folder):
    with ExitStack() as undo:
        yield Servers(folder, undo)


@contextmanager
def listening(serve):
    """Yields the address of a port that hands each connection to `serve`, in a thread."""

    def accept():
        with suppress(OSError):
            while True:
                threading.Thread(target=serve, args=server.accept()[:1], daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=accept, daemon=True).start()
        try:
            yield f"tcp://127.0.0.1:{server.getsockname()[1]}"
        finally:
            with suppress(OSError):
                server.shutdown(socket.SHUT_RDWR)


@contextmanager
def tapped(address):
    """Yields another address for the scheduler, and all that each connection sends to it."""
    sent = []

    def copy(source, target, kept):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                kept += data
                target.sendall(data)
        with suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)

    def relay(near):
        with near, socket.create_connection(("127.0.0.1", int(address.split(":")[-1]))) as far:
            back = threading.Thread(target=copy, args=(far, near, bytearray()), daemon=True)
            back.start()
            sent.append(kept := bytearray())
            copy(near, far, kept)
            back.join()

    with listening(relay) as other:
        yield other, sent
