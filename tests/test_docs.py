"""The manual's examples work."""

import re
import shutil
import sys
from pathlib import Path

import openpyxl
import pytest

import ehrpower
from ehrpower.catalogue import ANALYSES
from ehrpower.finding import KINDS
from ehrpower.study.derivation import OutcomeRules, Rules
from tests.support import FIXTURES, ROOT, query


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    found = re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
    assert found
    return found


def commands(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    return [line.removeprefix("ehrpower ") for line in lines if re.match("ehrpower .* --", line)]


def not_printed(page, printed):
    """What the page shows as output, in runs of whole lines, that its commands did not print."""
    shown = "\n".join(blocks(page, "text")).split("\n\n")
    return [part for part in shown if f"\n{part.rstrip()}\n" not in f"\n{printed}"]


@pytest.fixture
def cli(cli):
    """In a folder that has `fixtures/`, as the project's does."""
    shutil.copytree(FIXTURES, "fixtures")
    return cli


def test_the_readme(cli, capsys):
    """.ci/run runs its demo, and compares the table."""
    _, load, init, run, report, solve, check, grid = commands("README.md")
    cli(load)
    cli(init)
    assert "intervention 4.5 x" in cli(f"{run} --replicates 5").out
    assert "With 13 clusters" in cli(report).out
    assert "smallest effect" in cli(f"{solve} --replicates 5").out
    assert "Placebo" in cli(f"{check} --replicates 5").out
    assert "4 points" in cli(f"{grid} --replicates 1 --analysis cluster-t").out
    (example,) = blocks("README.md", "python")
    exec(example.replace(".replace(", ".replace(replicates=5, "))
    assert "infection" in capsys.readouterr().out
    assert "age and sex" in Path("adjusted.html").read_text(encoding="utf-8")


def test_the_tutorial_prints_what_it_says(cli, capsys):
    page = "docs/tutorial/first-estimate.md"
    printed = "".join(cli(line).out for line in commands(page))
    assert not_printed(page, printed) == []
    assert Path("encounters.csv").read_text().startswith(*blocks(page, "csv"))
    assert Path("report.html").exists()
    study = Path("study.toml")
    assert study.read_text().endswith(*blocks(page, "toml"))
    study.write_text(study.read_text().replace("replicates = 1000", "replicates = 5"))
    exec(*blocks(page, "python"))
    assert "Events prevented" in capsys.readouterr().out
    assert Path("power.png").exists()


def test_deriving_from_raw_tables(cli):
    page = "docs/how-to/derive-from-raw-tables.md"
    Path("rules.toml").write_text("\n".join(blocks(page, "toml")))
    printed = "".join(cli(line).out for line in commands(page))
    assert not_printed(page, printed) == []
    for line in re.findall(r"(?m)^  ehrpower (run .*rules.*)", printed):
        assert "Failed fits: 0" in cli(f"{line} --replicates 2").out


def test_deriving_from_a_cdms_tables(cli):
    Path("study.toml").write_text(*blocks("docs/how-to/load-from-omop.md", "toml"))
    for name in ("visit_occurrence", "condition_occurrence", "death"):
        cli(f"load fixtures/cdm/{name}.csv --db cdm.duckdb --table {name}")
    cli("derive --db cdm.duckdb --study study.toml")
    assert "No problem" in cli("check --db cdm.duckdb --cluster care_site_id").out


def test_the_page_on_deriving_has_every_key():
    page = (ROOT / "docs/reference/derive.md").read_text(encoding="utf-8")
    sections = [own for own in page.split("\n## ") if own.startswith("The keys")]
    for section, model in zip(sections, (Rules, OutcomeRules), strict=True):
        first_cells = " ".join(re.findall(r"(?m)^\| ([^|]+)", section))
        assert set(re.findall(r"`(\w+)`", first_cells)) == set(model.model_fields)


@pytest.mark.parametrize(
    "page",
    [
        "docs/how-to/compare-what-ifs.md",
        "docs/how-to/load-from-omop.md",
        "docs/how-to/plan-two-samples.md",
        "docs/how-to/solve-for-a-size.md",
        "docs/reference/analyses.md",
        "docs/reference/designs.md",
        "docs/reference/drift.md",
        "docs/reference/effects.md",
        "docs/reference/extract.md",
        "docs/reference/hypotheses.md",
        "docs/reference/patients.md",
        "docs/reference/randomization.md",
    ],
)
def test_a_page_prints_what_it_shows(cli, page):
    printed = "".join(cli(line).out for line in commands(page))
    assert not_printed(page, printed) == []


def test_the_page_of_findings_has_every_code(cli):
    page = "docs/reference/findings.md"
    assert not_printed(page, "".join(cli(line).err for line in commands(page))) == []
    text = (ROOT / page).read_text(encoding="utf-8")
    assert set(re.findall(r"(?m)^### `(.*)`", text)) == KINDS.keys()
    assert set(re.findall(r"(?m)^\| \[`(.*?)`", text)) == KINDS.keys()


def test_the_long_run_is_extended_twice(cli):
    for line in commands("docs/how-to/manage-a-long-run.md"):
        cli(line)
    runs = query("types.duckdb", "SELECT replicates FROM ehrpower.runs ORDER BY run_id")
    assert runs == [(500,), (100,)]  # The power is near 50%, where the page's table gives 500.


def test_the_report_and_its_files(cli):
    for line in commands("docs/how-to/make-a-report.md"):
        cli(line)
    assert "With 14 clusters" in Path("report.html").read_text(encoding="utf-8")
    written = {path.name for path in Path("figures").iterdir()}
    assert written >= {"run1-power.svg", "run1-power.pdf", "run1-table.md", "run1-table.csv"}


def test_the_extracts_columns_are_found_by_name(cli):
    header, *rows = blocks("docs/reference/extract.md", "csv")[0].splitlines()
    rows.append("H01,medical,5,5,0,2,1")  # So that each outcome has an event.
    stays = [row.replace("H01", f"H0{number}") for number in range(4) for row in rows]
    Path("stays.csv").write_text("\n".join([header, *stays]))
    cli("load stays.csv --db extract.duckdb")
    assert list(ehrpower.check("extract.duckdb").outcomes["outcome"]) == ["mrsa", "bacteremia"]


def test_the_python_error_is_as_shown(db):
    with pytest.raises(ehrpower.EhrpowerError) as raised:
        ehrpower.run(db, ehrpower.Study(steps=3))
    assert blocks("docs/reference/python.md", "text") == [f"EhrpowerError: {raised.value}\n"]


def test_the_planning_guide(cli):
    load, init, *steps = commands("docs/how-to/plan-a-trial.md")
    cli(load)
    cli(init)
    assert steps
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
    lines = commands("docs/reference/files.md")
    assert lines
    for line in lines:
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


def test_the_commands(cli):
    page = "docs/reference/commands.md"
    printed = "".join(cli(line).out for line in commands(page))
    assert "No problem" in printed
    assert "with baseline" in Path("designs.html").read_text(encoding="utf-8")


def test_the_study_files_and_the_queries(cli, types_db):
    printed = []
    for study in blocks("docs/reference/study.md", "toml"):
        Path("study.toml").write_text(study)
        printed.append(
            cli("run --db extract.duckdb --study study.toml --replicates 3 --keep-weights").out
        )
    assert "intervention 4.5 x" in printed[0]
    assert "late infection" in printed[1]
    for example in blocks("docs/reference/results.md", "sql"):
        assert query(types_db, example)


def test_a_schedule_is_the_same_in_a_study_file_and_in_a_csv_file(cli):
    page = "docs/reference/designs.md"
    Path("study.toml").write_text(*blocks(page, "toml"))
    Path("arms.csv").write_text(*blocks(page, "csv"))
    typed = ehrpower.Study(schedule="0 . 0 / 0 . A / 0 . B").schedule
    assert ehrpower.read_study("study.toml").schedule == typed
    assert ehrpower.Study(schedule="arms.csv").schedule == typed


def test_the_study_of_efficacy_and_safety(cli, types_db):
    Path("study.toml").write_text(*blocks("docs/reference/hypotheses.md", "toml"))
    out = cli("run --db extract.duckdb --study study.toml --replicates 2").out
    assert "non-inferiority" in out
    assert "Joint power" in out


def test_the_uneven_effects(cli, types_db):
    for study in blocks("docs/reference/effects.md", "toml"):
        Path("study.toml").write_text(study)
        out = cli("run --db extract.duckdb --study study.toml --replicates 2").out
        assert re.search("its strength|it acts only|it reaches", out)


def test_the_lifelines_and_statsmodels_examples(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    for source in blocks("docs/how-to/write-a-custom-analysis.md", "python"):
        Path(source.split()[1]).write_text(source)
    load, *runs = commands("docs/how-to/write-a-custom-analysis.md")
    cli(load)
    for line in runs:
        assert "Failed fits: 0 of " in cli(f"{line} --replicates 4 --jobs 1").out
    alike = """
        SELECT corr(a.estimate / a.std_error, b.estimate / b.std_error)
        FROM ehrpower.fits a JOIN ehrpower.fits b USING (run_id, contrast, effect, replicate)
        WHERE a.analysis LIKE '%:%' AND b.analysis NOT LIKE '%:%' GROUP BY run_id ORDER BY run_id"""
    (weibull,), (logistic,), (means,) = query("types.duckdb", alike)
    assert weibull < -0.9  # A longer time to the event is a lower hazard.
    assert logistic > 0.9
    assert means == pytest.approx(1)  # It is the regression of cluster-t.


def test_the_tables_of_type_i_error_have_every_analysis():
    page = (ROOT / "docs/reference/analyses.md").read_text(encoding="utf-8")
    _, tables = page.split("## Type I error")
    assert set(re.findall(r"\| `(.+?)` \|", tables)) == set(ANALYSES)
