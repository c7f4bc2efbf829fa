"""What a report says, and that its study file repeats the run."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

import polars as pl
import pytest
from markdown_it import MarkdownIt

import ehrpower
from ehrpower.report import protocol
from ehrpower.report.files import markdown
from ehrpower.report.tables import Table
from ehrpower.results.schema import MIGRATIONS
from tests.report.pages import code_in, section, text_of
from tests.support import FIXTURES, query

RUN = "run --db extract.duckdb --replicates 6 --analysis cluster-t"
REPORT = "report --db extract.duckdb"
PAIN = "--type continuous --outcome pain"


def set_power(db, run=1, **by_effect):
    """Gives the first outcome's effects these powers, two points either way."""
    for effect, power in by_effect.items():
        query(
            db,
            f"UPDATE ehrpower.power SET power = {power}, ci_low = {power - 0.02}, "
            f"replicates = 1000, rejections = {round(1000 * power)}, "
            f"ci_high = {power + 0.02} WHERE run_id = {run} AND effect = 0.{effect[1:]}",
        )


@pytest.mark.parametrize(
    ("line", "phrases"),
    [
        (
            f"{RUN} --design stepped-wedge --steps 3 --analysis jackknife --covariates age "
            "--extract-months 4 --intervention-months 2 --effects 0.25 --lag 1 --alpha 0.1",
            "then 3 periods of 2 months|in sets of 3 matched|with a probability of 25%|"
            "jackknife adjusts for period and age|two-sided at 10%|a lag of 1 unit of time",
        ),
        (
            f"{RUN} --design parallel --clusters 10 --allocation 2:1 --randomization constrained "
            "--type binary --outcome readmitted --effect-type odds-ratio --effects 0.5 "
            "--share-of-clusters 0.8 --period-sd 0.1",
            "Its 10 clusters|without replacement|posterior|randomized 2:1|an odds ratio of 0.5|"
            "a share of 0.8|the 10% of up to 10,000 candidate|an SD of 0.1|with an uneven reach",
        ),
        (
            f"run --db extract.duckdb --replicates 6 --design two-sample {PAIN} --effects 0.5 "
            "--sizes 30,45",
            "30 control and 45 treated records|a shift of 0.5|by Welch's t test",
        ),
        (
            f"solve duration --db extract.duckdb --replicates 20 --design two-sample {PAIN} "
            "--effects 1 --sizes 30,60 --power 0.7",
            "controls|2 times as many treated, for 70% power|Solved value",
        ),
    ],
)
def test_the_methods_are_the_studys_and_its_file_repeats_it(cli, types_db, line, phrases):
    first = json.loads(cli(f"{line} --format json").out.replace('"run_id": 1', '"run_id": 2'))
    cli(REPORT)
    text = text_of("report.html")
    assert [own for own in phrases.split("|") if own not in text] == []
    assert protocol.CITATION in text
    command, study = code_in("report.html")
    Path("study.toml").write_text(study)
    assert json.loads(cli(f"{command.removeprefix('ehrpower ')} --format json").out) == first
    ((fingerprint,),) = query(types_db, "SELECT DISTINCT extract_fingerprint FROM ehrpower.runs")
    assert fingerprint in text


def test_the_answer_is_at_the_smallest_effect_that_meets_the_target(cli, db):
    cli(f"{RUN} --effects 0.3,0,0.1,0.2 --outcome fall")
    set_power(db, _0=0.2, _1=0.5, _2=0.81, _3=0.93)
    done = cli(REPORT)
    assert done.out.startswith(
        "With 13 clusters and assuming no drift, the trial has 81.0% power (95% interval 79.0% to "
        "83.0%) to detect a reduction of 20% in fall, the smallest effect tried that meets the "
        "target of 80%. The interval includes 80%"
    )
    assert "With no effect on fall, the cluster-level t test rejected 20.0% of trials" in done.err
    assert section("report.html", "level").endswith("too high")
    assert [section("report.html", own) for own in ("drift", "placebo", "analyses")] == [None] * 3
    lead = cli(f"{REPORT} --power 0.99").out
    assert re.search("93.0% power .* 30% in fall, and none of the effects tried meets", lead)


def test_runs_are_ranked_at_one_effect(cli, db):
    cli(f"{RUN} --effects 0.1,0.2,0.3 --outcome fall --label short")
    cli(f"{RUN} --effects 0.2,0.3 --outcome fall --intervention-multiplier 2 --label long")
    set_power(db, 1, _1=0.85, _2=0.6, _3=0.99)
    set_power(db, 2, _2=0.82, _3=0.9)
    assert cli(f"{REPORT} --run short,long").out.startswith(
        "Of 2 runs, long (run 2) has the most power to detect a reduction of 20% in fall: 82.0% "
        "(95% interval 80.0% to 84.0%), against 60.0% for short (run 1).\n"
    )
    assert "Intervention multiplier 1 2" in section("report.html", "side-by-side")
    cli(f"{RUN} --effects 0.2 --outcome fall --alpha 0.2 --share-of-records 0.5")
    set_power(db, 3, _2=0.82)
    lead = cli(f"{REPORT} --run 2,3").out
    assert "long (run 2) and run 3 tie" in lead
    assert "differ in alpha and what the effect does" in lead


def test_what_was_not_done_is_not_claimed(cli, types_db):
    wedge = "--design stepped-wedge --steps 4 --clusters 4 --intervention-multiplier 0.2"
    cli(f"{RUN} {PAIN} --effects 1 {wedge} --where 'age > 30'")
    cli(
        "solve effect --db extract.duckdb --replicates 20 --intervention-multiplier 0.02 "
        "--type binary --outcome readmitted --design parallel --analysis glmm-period"
    )
    assert cli(f"{REPORT} --run 1,2").out.startswith("A solve cannot be ranked")
    text = text_of("report.html")
    assert "to 4 arms (1 in each), without matching" in text
    assert re.search(r"extract of about \d+ records .* for which age is above 30\.", text)
    assert re.search(r"80% power was not reached: where the search ended .* of fits failed", text)
    assert not re.search("plateau|read from a curve|cluster-period effect\\b", text)


def test_it_needs_only_the_results_and_finds_the_drift_that_check_measured(cli, dates):
    dates.write_csv("stays.csv")
    cli("load stays.csv --db extract.duckdb")
    given = "--db extract.duckdb --results r.duckdb --outcome infection_date --replicates 6"
    checked = json.loads(cli(f"check {given} --date admission_date --format json").out)["drift"][0]
    cli(f"run {given} --analysis cluster-t,jackknife --effects 0.5")
    Path("extract.duckdb").unlink()
    before = Path("r.duckdb").read_bytes()
    cli("report --results r.duckdb")
    assert f"to {checked['high']:.2g})" in section("report.html", "drift")
    assert f"jackknife 6 {100 * checked['placebo']['jackknife']:.1f}%" in text_of("report.html")
    assert "minus the cluster-level t test" in section("report.html", "analyses")
    assert Path("r.duckdb").read_bytes() == before


def test_failed_fits_and_a_partial_run_are_at_the_top(cli, db):
    cli("run --db extract.duckdb --replicates 4 --outcome fall --effects 0.5,1", code=2)
    query(db, "UPDATE ehrpower.runs SET study = json_merge_patch(study, '{\"replicates\": 9}')")
    done = cli(REPORT)
    assert "stopped after 4 of 9" in done.err
    assert "Every fit failed in some scenarios" in done.err
    assert re.search(r"4 of 8 fits failed.* 100% 4 of 4 \w", section("report.html", "failures"))
    assert "replicates = 4" in code_in("report.html")[1]


@pytest.mark.parametrize("version", [1, len(MIGRATIONS) - 1])
def test_older_formats(cli, version):
    query("old.duckdb", (FIXTURES / f"format_{version}.sql").read_text())
    assert "% power" in cli("report --db old.duckdb").out


def test_files_for_a_document(cli, db):
    stored = pl.DataFrame(json.loads(cli(f"{RUN} --label =1+a --format json").out))
    cli(f"{REPORT} --figures a/b")
    files = {path.name.removeprefix("run1-"): path for path in Path("a/b").iterdir()}
    figures = [f"{name}.{kind}" for name in ("power", "schedule") for kind in ("pdf", "png", "svg")]
    assert sorted(files) == [*figures, "table.csv", "table.md"]
    assert files["power.pdf"].read_bytes().startswith(b"%PDF")
    assert files["power.png"].read_bytes().startswith(b"\x89PNG")
    assert {"infection", "fall"} <= set(ElementTree.parse(files["power.svg"]).getroot().itertext())
    table = pl.read_csv(files["table.csv"])
    assert table["power", "ci_low", "ci_high"].equals(stored["power", "ci_low", "ci_high"])
    assert table["label"][0] == "'=1+a"
    assert f"| 30% | {100 * stored['power'][3]:.1f}% (" in files["table.md"].read_text()


def test_names_stay_text_in_markdown():
    names = ["a|b", "*c* _d_ e_f", "<b>&amp;", "[x](y) `z` \\", "~~g~~"]
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    inline = [own for own in parser.parse(markdown(Table("t", names, [names]))) if own.children]
    assert [[(part.type, part.content) for part in own.children] for own in inline[1:]] == [
        [("text", name)] for name in names * 2
    ]


def test_bad_requests_lose_nothing(cli, db):
    assert "No run is stored" in cli(REPORT, code=2).err
    cli(f"{RUN} --effects 0.2")
    Path("mine.html").write_text("<p>mine")
    for flags, message in {
        "--output mine.html": "not an earlier report",
        "--output extract.duckdb": "must end in .html",
        "--output no/r.html": "there is no folder",
        "--figures mine.html": "takes a folder",
        "--power 80": "Write 0.8 for 80%",
        "--run 2": "There is no run 2",
    }.items():
        assert message in cli(f"{REPORT} {flags}", code=2).err
    assert sorted(path.name for path in Path().iterdir()) == ["extract.duckdb", "mine.html"]
    assert Path("mine.html").read_text() == "<p>mine"


def test_a_result_shows_plots_and_reports(tmp_path, days):
    import matplotlib

    outcome = ehrpower.Outcome(name="<b>", time="fall_time", event="fall_event")
    study = ehrpower.Study(outcomes=outcome, analysis="cluster-t", replicates=9)
    short, long = (ehrpower.run(days, study.replace(intervention_multiplier=n)) for n in (1, 3))
    cell = f"{100 * short.power['power'][3]:.1f}%"
    assert re.search(f"(?m)^ +30% +0.70 +{cell}", repr(short))
    assert cell in short._repr_html_()
    assert "<b>" not in short._repr_html_()

    settings = dict(matplotlib.rcParams)
    figure = short.plot(others=long)
    curves = [list(line.get_ydata()) for line in figure.axes[0].lines if line.get_gid()]
    assert curves == [short.power["power"].to_list(), long.power["power"].to_list(), [0.8, 0.8]]
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert dict(matplotlib.rcParams) == settings
    with pytest.raises(ehrpower.EhrpowerError, match="One of others cannot be a DataFrame"):
        short.report(tmp_path / "r.html", others=[long.power])
