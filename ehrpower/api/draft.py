"""`init`, which drafts a study file from the records."""

import os
from typing import Any

from ehrpower.api import jobs
from ehrpower.api.arguments import AnyPath, expect, path_of
from ehrpower.keywords import naming_keywords, tell
from ehrpower.study.model import Study
from ehrpower.study.reading import read_study
from ehrpower.study.saving import settings_of


@naming_keywords
def init(data: Any, study: Study | None = None, *, output: AnyPath = "study.toml") -> Study:
    """Write a commented study file that runs on these records, and return its study.

    Columns that it had to propose are marked in the file, and named in a warning.

    Args:
        data: The path of a DuckDB file, a DuckDB connection or relation, or a data frame.
        study: What you know already, such as columns that it cannot find.
        output: The TOML file. One that exists is never replaced.

    Raises:
        EhrpowerError: If no study can run on the records as they are. Nothing is written then.
    """
    expect("study", study, Study | None, "ehrpower.Study(...), and the file to write as output=")
    path = path_of("output", output, "the path of a TOML file")
    data = path_of("The data", data) if isinstance(data, str | os.PathLike) else data
    jobs.init(data, path, settings_of(study) if study else {}, tell)
    return read_study(path)
