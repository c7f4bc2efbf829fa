"""The manual's examples work."""

import re
import shutil
import subprocess
from pathlib import Path

from tests.support import FIXTURES, ROOT, query, rscript


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    found = re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
    assert found
    return found


def commands(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    return [line.removeprefix("ehrpower ") for line in lines if re.match("ehrpower .* --", line)]


def test_the_readme(cli, capsys):
    shutil.copytree(FIXTURES, "fixtures")
    load, run = commands("README.md")
    cli(load)
    assert "intervention 4.5 x" in cli(f"{run} --replicates 5").out
    exec(*blocks("README.md", "python"))
    assert "infection" in capsys.readouterr().out


def test_the_export_example_refits_in_r(cli, db):
    command = [rscript(), "refit.R"]
    cli("run --db extract.duckdb --replicates 1")
    cli(*commands("docs/commands.md"))
    Path("refit.R").write_text(*blocks("docs/commands.md", "r"))
    printed = re.search(r"(?m)^treated +(\S+)", subprocess.check_output(command, text=True))
    ((estimate,),) = query(
        db, "SELECT estimate FROM ehrpower.fits WHERE outcome='fall' AND effect=0.2"
    )
    assert abs(float(printed[1]) - estimate) < 0.001  # R prints three digits.


def test_the_study_file_and_the_queries(cli, db):
    Path("study.toml").write_text(*blocks("docs/study.md", "toml"))
    done = cli("run --db extract.duckdb --study study.toml --replicates 3 --keep-weights")
    assert "late fall" in done.out
    for example in blocks("docs/results.md", "sql"):
        assert query(db, example)
