"""A real PostgreSQL server on loopback, with a password, that lives for one `with` block."""

import os
import shutil
import socket
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote

import polars as pl
import psycopg

USER, PASSWORD = "analyst", "s3cret p@ss/w%rd"
_TYPES = {pl.String: "text", pl.Int64: "bigint", pl.Float64: "float8", pl.Date: "date"}


@dataclass
class Server:
    port: int

    def url(self, password=PASSWORD):
        login = f"{USER}:{quote(password, safe='')}" if password else USER
        return f"postgresql://{login}@127.0.0.1:{self.port}/postgres"

    def sql(self, statements):
        with psycopg.connect(self.url(), autocommit=True) as connection:
            cursor = connection.execute(statements)
            return cursor.fetchall() if cursor.description else None

    def put(self, table, frame):
        columns = ", ".join(
            f'"{name}" {_TYPES[kind.base_type()]}' for name, kind in frame.schema.items()
        )
        with psycopg.connect(self.url()) as connection:
            connection.execute(f"CREATE TABLE {table} ({columns})")
            with connection.cursor().copy(f"COPY {table} FROM STDIN (FORMAT csv)") as copy:
                copy.write(frame.write_csv(include_header=False))

    def reset(self):
        schemas = self.sql(
            "SELECT nspname FROM pg_namespace WHERE nspname !~ '^(pg_|information_)'"
        )
        self.sql(
            "".join(f'DROP SCHEMA "{name}" CASCADE;' for (name,) in schemas)
            + "CREATE SCHEMA public"
        )


def binaries():
    """Debian keeps them off the PATH."""
    found = [*Path("/usr/lib/postgresql").glob("*/bin/initdb"), shutil.which("initdb")]
    return found[0] and Path(found[0]).parent


@contextmanager
def server():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    user = "nobody" if os.name == "posix" and os.geteuid() == 0 else None  # It refuses root.
    with TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def call(program, *arguments):
            command = [binaries() / program, "-D", "data", *arguments]
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        (secret := Path(folder, "password")).write_text(PASSWORD)
        secret.chmod(0o644)
        login = "-U", USER, "--pwfile", "password", "-A", "scram-sha-256"
        call("initdb", *login, "-E", "UTF8", "--locale", "C", "--no-sync")
        settings = f"-p {port} -h 127.0.0.1 -k '' -F"
        call("pg_ctl", "start", "--wait", "-l", "log", "-o", settings)
        try:
            yield Server(port)
        finally:
            call("pg_ctl", "stop", "--wait", "-m", "immediate")
