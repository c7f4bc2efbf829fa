"""Times `ehrpower load` beside DuckDB's own reader, and exits 1 if a target is missed.

Needs PostgreSQL's programs, the postgres extra, 4 GB of disk and an otherwise idle machine. Prints
the table in docs/explanation/performance.md.
"""

import shutil
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import duckdb
from timing import time_python

sys.path.append(str(Path(__file__).parents[1]))

from tests.postgres import binaries, server

CSV_ROWS, WAREHOUSE_ROWS, REPEATS = 10_000_000, 5_000_000, 5
MOST_RATIO, MOST_MEGABYTES = 2, 1500

# Both DuckDB and PostgreSQL read this.
STAYS = """
    SELECT
        n AS stay_id,
        'H' || lpad((a % 500)::text, 3, '0') AS hospital,
        (ARRAY['medical', 'surgical', 'step-down', 'oncology'])[1 + b % 4] AS ward_type,
        DATE '2020-01-01' + (b % 1009)::int AS admitted,
        TIMESTAMP '2020-01-01' + (a % 80000000) * INTERVAL '1 second' AS discharged,
        18 + b % 79 AS age,
        (40 + (a % 9001)::float8 / 100)::decimal(5, 2) AS weight,
        (ARRAY['F', 'M'])[1 + a % 7 % 2] AS sex,
        1 + a % 31 AS time,
        (b % 101 = 0)::int AS event
    FROM (
        SELECT n, n * n % 1000000007 AS a, n * n % 998244353 AS b
        FROM generate_series(40001::bigint, 40000 + {rows}) AS numbers(n)
    ) AS mixed"""
CLEAN = {
    "clean CSV, five of the columns": "hospital, ward_type, age, time, event",
    "clean CSV": "*",
}
PEER = "import duckdb, sys; duckdb.connect(sys.argv[1]).execute(sys.argv[2], [sys.argv[3]])"


def write_csv_pair(folder: Path, rows: int) -> tuple[Path, Path]:
    """The same stays as a clean CSV, and with semicolons, a title row and decimal commas."""
    clean, messy, body = (folder / f"{name}.csv" for name in ("clean", "messy", "messy_body"))
    stays = STAYS.format(rows=rows)
    with_commas = f"SELECT * REPLACE (replace(weight::text, '.', ',') AS weight) FROM ({stays})"
    with duckdb.connect() as connection:
        connection.execute(f"COPY ({stays}) TO ?", [str(clean)])
        connection.execute(f"COPY ({with_commas}) TO ? (DELIMITER ';')", [str(body)])
    with messy.open("wb") as file, body.open("rb") as records:
        file.write(b"Hospital stays, 2020 to 2022\n")
        shutil.copyfileobj(records, file)
    body.unlink()
    return clean, messy


def main() -> int:
    if not binaries():
        sys.exit("This needs PostgreSQL's initdb.")
    with TemporaryDirectory() as name:
        db, csv = Path(name, "extract.duckdb"), Path(name, "stays.csv")

        def timed(rows: int, *arguments: str | Path) -> tuple[float, float]:
            figures = time_python(*arguments)
            with duckdb.connect(db) as connection:
                assert connection.sql("SELECT count(*) FROM baseline").fetchall() == [(rows,)]
            db.unlink()
            return figures

        load = "-m", "ehrpower", "load", "--db", db
        peer = "-c", PEER, db, "CREATE TABLE baseline AS FROM read_csv(?)", csv
        runs, ratios = {}, {}
        for label, columns in CLEAN.items():
            copy = f"COPY (SELECT {columns} FROM ({STAYS.format(rows=CSV_ROWS)})) TO ?"
            duckdb.execute(copy, [str(csv)])
            # In turns, so that a change in the machine's speed falls on both.
            pairs = [(timed(CSV_ROWS, *peer), timed(CSV_ROWS, *load, csv)) for _ in range(REPEATS)]
            runs[label] = [ours for _, ours in pairs]
            ratios[label] = sorted(ours[0] / theirs[0] for theirs, ours in pairs)
        duckdb.execute(f"{copy} (DELIMITER ';', DATEFORMAT '%d/%m/%Y', NULL 'NULL')", [str(csv)])
        with csv.open("a") as file:
            file.write(f"\n({CSV_ROWS} rows affected)\n")
        runs["CSV with semicolons, day-first dates and a footer"] = [timed(CSV_ROWS, *load, csv)]
        csv.unlink()
        _, messy = write_csv_pair(Path(name), CSV_ROWS)
        runs["CSV with semicolons, a title row and decimal commas"] = [
            timed(CSV_ROWS, *load, messy)
        ]
        with server() as postgres:
            postgres.sql(f"CREATE UNLOGGED TABLE stays AS {STAYS.format(rows=WAREHOUSE_ROWS)}")
            source = postgres.url(), "--source-table", "stays"
            runs["PostgreSQL, 5 million rows"] = [timed(WAREHOUSE_ROWS, *load, *source)]

    print("| source | time | peak memory | against `read_csv` |\n| --- | --- | --- | --- |")
    met = all(median(own) <= MOST_RATIO for own in ratios.values())
    for label, own in runs.items():
        seconds, megabytes = zip(*own, strict=True)
        met &= max(megabytes) < MOST_MEGABYTES
        times = ratios.get(label)
        ratio = f"{median(times):.2f} ({times[0]:.2f} to {times[-1]:.2f}) " if times else ""
        print(f"| {label} | {median(seconds):.1f} s | {max(megabytes):.0f} MB | {ratio}|")
    print(
        f"\nWithin {MOST_RATIO} times, and under {MOST_MEGABYTES} MB: {'met' if met else 'MISSED'}"
    )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
