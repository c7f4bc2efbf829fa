"""The manual's examples work."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest

from ehrpower.analyses.catalogue import ANALYSES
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
    """.ci/run runs its demo, and compares the table."""
    shutil.copytree(FIXTURES, "fixtures")
    _, load, init, run, report, solve, check = commands("README.md")
    cli(load)
    cli(init)
    assert "intervention 4.5 x" in cli(f"{run} --replicates 5").out
    assert "With 13 clusters" in cli(report).out
    assert "smallest effect" in cli(f"{solve} --replicates 5").out
    assert "Placebo" in cli(f"{check} --replicates 5").out
    (example,) = blocks("README.md", "python")
    exec(example.replace(".replace(", ".replace(replicates=5, "))
    assert "infection" in capsys.readouterr().out
    assert "age and sex" in Path("adjusted.html").read_text(encoding="utf-8")


def test_the_tutorial_prints_what_it_says(cli, capsys):
    shutil.copytree(FIXTURES, "fixtures")
    page = "docs/tutorial/first-estimate.md"
    assert Path("fixtures/raw_stays.csv").read_text().startswith(*blocks(page, "csv"))
    printed = "".join(cli(line).out for line in commands(page))
    assert [own for own in blocks(page, "text") if own not in printed] == []
    assert Path("report.html").exists()
    study = Path("tutorial.toml")
    study.write_text(study.read_text().replace("# replicates = 1000", "replicates = 5"))
    exec(*blocks(page, "python"))
    assert "Events prevented" in capsys.readouterr().out
    assert Path("power.png").exists()


def test_the_planning_guide(cli):
    shutil.copytree(FIXTURES, "fixtures")
    load, init, *steps = commands("docs/how-to/plan-a-trial.md")
    cli(load)
    cli(init)
    for line in steps:
        if re.match("solve|.*--outer", line):  # These take long, and have tests of their own.
            line = re.sub(r"^(solve \w+|run)", "check", line)
        few = " --replicates 4" * ("--study" in line)
        assert "power" in cli(line + few).out.lower()


def test_loading_files(cli, dates):
    stays, book = dates.head(200), openpyxl.Workbook()
    for row in (stays.columns, *stays.rows()):
        book.active.append(row)
    book.save("stays.xlsx")
    Path("months").mkdir()
    for number, part in enumerate(stays.iter_slices(50)):
        part.write_parquet(f"months/{number}.parquet")
    stays.write_csv("export.txt", separator=";", date_format="%d/%m/%Y")
    for line in commands("docs/reference/files.md"):
        assert "Loaded 200 records" in cli(line).out
    assert (
        query("extract.duckdb", "SELECT * REPLACE (age::INT AS age) FROM baseline") == stays.rows()
    )


def test_a_warehouse(cli, postgres, dates):
    postgres.sql("CREATE SCHEMA marts")
    postgres.put("marts.stays", dates)
    for line in commands("docs/how-to/use-a-warehouse.md"):
        few = " --replicates 2" * line.startswith("run")
        cli(line.replace("postgresql://analyst@dwh/ehr", postgres.url()) + few)
    assert len(postgres.sql(*blocks("docs/how-to/use-a-warehouse.md", "sql"))) == 4


def test_omop(cli):
    shutil.copytree(FIXTURES, "fixtures")
    omop, run = commands("docs/how-to/load-from-omop.md")
    assert cli(omop).out.startswith(*blocks("docs/how-to/load-from-omop.md", "text"))
    assert "Failed fits: 0 of 16" in cli(f"{run} --replicates 2").out


def test_the_export_example_refits_in_r(cli, db):
    command = [rscript(), "refit.R"]
    cli("run --db extract.duckdb --replicates 1")
    init, check, export = commands("docs/reference/commands.md")
    cli(init)
    assert "No problem" in cli(check).out
    cli(export)
    Path("refit.R").write_text(*blocks("docs/reference/commands.md", "r"))
    printed = re.search(r"(?m)^treated +(\S+)", subprocess.check_output(command, text=True))
    ((estimate,),) = query(
        db, "SELECT estimate FROM ehrpower.fits WHERE outcome='fall' AND effect=0.2"
    )
    assert abs(float(printed[1]) - estimate) < 0.001  # R prints three digits.


def test_the_study_file_and_the_queries(cli, types_db):
    Path("study.toml").write_text(*blocks("docs/reference/study.md", "toml"))
    done = cli("run --db extract.duckdb --study study.toml --replicates 3 --keep-weights")
    assert "late infection" in done.out
    for example in blocks("docs/reference/results.md", "sql"):
        assert query(types_db, example)


@pytest.mark.parametrize("page", ["docs/reference/analyses.md", "docs/how-to/plan-two-samples.md"])
def test_commands(cli, types_db, page):
    done = [cli(f"{line} --replicates 5").out for line in commands(page)]
    assert " minus " in done[-1]


def test_the_uneven_effects(cli, types_db):
    for study in blocks("docs/reference/effects.md", "toml"):
        Path("study.toml").write_text(study)
        out = cli("run --db extract.duckdb --study study.toml --replicates 2").out
        assert re.search("its strength|it acts only|it reaches", out)


def test_the_lifelines_and_statsmodels_examples(cli, types_db, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    for source in blocks("docs/how-to/write-a-custom-analysis.md", "python"):
        Path(source.split()[1]).write_text(source)
    for line in commands("docs/how-to/write-a-custom-analysis.md"):
        assert "Failed fits: 0 of 16" in cli(f"{line} --replicates 4 --jobs 1").out
    alike = """
        SELECT corr(a.estimate / a.std_error, b.estimate / b.std_error)
        FROM ehrpower.fits a JOIN ehrpower.fits b USING (run_id, effect, replicate)
        WHERE a.analysis LIKE '%:%' AND b.analysis NOT LIKE '%:%' GROUP BY run_id ORDER BY run_id"""
    (weibull,), (logistic,) = query(types_db, alike)
    assert weibull < -0.9  # A longer time to the event is a lower hazard.
    assert logistic > 0.9


def test_the_table_of_levels_has_every_analysis():
    levels = (
        (ROOT / "docs/reference/analyses.md")
        .read_text(encoding="utf-8")
        .split("## Type I error")[1]
    )
    assert set(re.findall(r"\| `(.+?)` \|", levels)) == set(ANALYSES)
