"""Times `ehrpower derive` on up to ten million stays, and exits 1 if a target is missed.

Needs 10 GB of disk and an otherwise idle machine. To try other sizes, give their millions.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
from timing import time_python

MILLIONS, MOST_MEGABYTES = (1, 3, 10), 2000
# The time for each stay at the largest size, over that at the smallest.
MOST_GROWTH = 2

# A patient has three stays, but one has a hundredth of all the stays and of all the cultures, so
# that a join of each patient's stays with their events would never end. The rows are in no order.
TABLES = """
    CREATE TEMP VIEW mixed AS
    SELECT
        n, hash(n) // 2 AS a, hash(n, 1) // 2 AS b, n < {stays} // 100 AS is_frequent,
        'M' || CASE WHEN is_frequent THEN 0 ELSE n // 3 END AS mrn,
        TIMESTAMP '2020-01-01' + to_seconds(CASE
            WHEN is_frequent THEN n * (100000000 // ({stays} // 100))
            ELSE (hash(n // 3) % 100000000)::BIGINT + n % 3 * 1000000
        END) AS admit_time
    FROM (SELECT i * 7919 % {stays} AS n FROM range({stays}) AS numbers(i));

    CREATE TABLE encounters AS
    SELECT
        n AS csn, mrn, 'H' || hash(mrn) % 200 AS hospital, admit_time,
        admit_time + to_seconds((a % CASE WHEN is_frequent THEN 500 ELSE 900000 END)::BIGINT)
            AS discharge_time,
        ['medical', 'surgical', 'icu'][1 + (b % 3)::INT] AS unit, (18 + b % 79)::INT AS age,
        NOT is_frequent AND n % 3 = 2 AND b % 20 = 0 AS died
    FROM mixed;

    CREATE TABLE cultures AS
    SELECT
        CASE WHEN b % 2 = 0 THEN n END AS csn, mrn,
        admit_time + to_seconds((b % 900000)::BIGINT) AS collected, 'MRSA' AS organism
    FROM mixed;"""
STUDY = """
[derive]
stays = "encounters"
stay_id = "csn"
patient_id = "mrn"
admitted = "admit_time"
discharged = "discharge_time"
died = "died"
{more}

[[derive.outcomes]]
name = "mrsa"
events = "cultures"
time = "collected"
where = "organism = 'MRSA'"
from_day = 3
days_after_discharge = 2
"""
MERGING = 'transfer_time = "admit_time"\nmerge_within_hours = 0\ntime_zone = "America/New_York"'


def timed(stays: int, more: str = "") -> tuple[float, float]:
    with TemporaryDirectory() as folder:
        db, study = Path(folder, "ehr.duckdb"), Path(folder, "study.toml")
        study.write_text(STUDY.format(more=more))
        with duckdb.connect(db) as connection:
            connection.execute("SET enable_progress_bar = false")
            connection.execute(TABLES.format(stays=stays))
        figures = time_python("-m", "ehrpower", "derive", "--db", db, "--study", study)
        with duckdb.connect(db) as connection:
            ((events,),) = connection.sql("SELECT sum(mrsa_event) FROM baseline").fetchall()
        assert events > stays / 4
        return figures


def main() -> int:
    sizes = [round(float(own) * 1e6) for own in sys.argv[1:] or MILLIONS]
    print("| stays, and as many events | time | for each million | peak memory |")
    print("| --- | --- | --- | --- |")
    paces, peaks = [], []
    for stays, more in [*((size, "") for size in sizes), (sizes[-1], MERGING)]:
        seconds, megabytes = timed(stays, more)
        paces.append(seconds / stays * 1e6)
        peaks.append(megabytes)
        label = f"{stays:,}" + ", with both merges and a time zone" * bool(more)
        print(f"| {label} | {seconds:.0f} s | {paces[-1]:.1f} s | {megabytes:.0f} MB |", flush=True)
    met = max(peaks) < MOST_MEGABYTES and paces[-2] <= MOST_GROWTH * paces[0]
    print(f"\nNear linear, and under {MOST_MEGABYTES} MB: {'met' if met else 'MISSED'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
