"""`ehrpower.read_study` and `ehrpower.read_run`."""

from ehrpower.api.arguments import AnyPath, expect, path_of, study_of
from ehrpower.api.messages import naming_keywords
from ehrpower.api.result import Result, Solution
from ehrpower.database.files import reading
from ehrpower.results import store
from ehrpower.study.model import Study


def read_study(path: AnyPath) -> Study:
    """Read a study file, to look at it or to vary it with `replace`."""
    return study_of(path)


@naming_keywords
def read_run(db: AnyPath, run: int | str | None = None) -> Result:
    """Read a stored run. That of a solve is a `Solution`.

    Args:
        db: The DuckDB file that holds the results.
        run: Its number or label. By default, the latest.
    """
    expect("run", run, int | str | None, "its number or its label")
    with reading(path_of("db", db)) as database:
        found = store.read_run(database, run, with_fits=True)
    return Solution(found) if found.solution else Result(found)
