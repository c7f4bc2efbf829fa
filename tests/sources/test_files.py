import gzip
from datetime import date, datetime
from pathlib import Path

import pytest

from tests.support import FIXTURES, query

CSV = (FIXTURES / "days.csv").read_bytes()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", CSV),
        ("a.csv.gz", gzip.compress(CSV)),
        ("zipped.txt", gzip.compress(CSV)),
        ("it's [1].csv", b"\xef\xbb\xbf" + CSV.replace(b"\n", b"\r\n")),
        ("a.tsv", CSV.replace(b",", b"\t")),
        ("a.parquet", None),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_kind_of_file_gives_the_same_table(cli, days, name, content):
    Path(name).write_bytes(content) if content else days.write_parquet(name)
    assert "Loaded 1,300 records" in cli("load --db x.duckdb", name).out
    assert query("x.duckdb", "FROM baseline") == days.rows()


def test_values_are_not_misread(cli):
    lines = ["id,late,day,note", *["10,1,03/04/2020,a"] * 50_000, "007,1.5,03/04/2020,b", "#1,2,,"]
    Path("a.csv").write_text("\n".join(lines[:-1]))
    cli("load a.csv --db x.duckdb")
    assert query("x.duckdb", "FROM baseline WHERE note = 'b'") == [("007", 1.5, "03/04/2020", "b")]
    Path("a.csv").write_text("\n".join(lines))
    assert "50,002 records" in cli("load a.csv --db x.duckdb --replace").out


def test_a_table_is_replaced_only_on_request(cli, db):
    Path("a.csv").write_text("a,b\n1,2\n")
    assert "--replace" in cli("load a.csv --db extract.duckdb --table BASELINE", code=2).err
    cli("load a.csv --db extract.duckdb --table", 'an "odd"; one')
    assert query(db, "SELECT count(*) FROM baseline") == [(1300,)]
    cli("load a.csv --db extract.duckdb --replace")
    assert query(db, "FROM baseline") == [(1, 2)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"a,b\n", "holds no records"),
        (CSV + b"Smith,1\n", "line 1302 does not have the header's number of columns"),
        (b"Smith,smith\n1,2\n", "Columns 1 and 2"),
        (CSV + b"Smith" + b",1" * 12 + b"\n", "number of columns"),
        (b"Smith,4,0\nJones,2,1\n", "not a row of column names"),
        (b"Stays in 2020\n" + CSV, "not a row of column names"),
        (b"Stays, 2020\n" + CSV, "number of columns"),
        (CSV + b"Smith\xe9" + b",1" * 8 + b"\n", "not UTF-8"),
        (CSV.decode().encode("utf-16"), "not UTF-8"),
        (gzip.compress(CSV)[:-2000], "cut short"),
        (b"PAR1Smith", "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_changes_nothing_and_is_not_quoted(cli, db, content, message):
    Path("a.csv").write_bytes(content)
    for target in ("new.duckdb", "extract.duckdb --replace"):
        error = cli(f"load a.csv --db {target}", code=2).err
        assert message in error
        assert "Smith" not in error
    assert sorted(path.name for path in Path().iterdir()) == ["a.csv", "extract.duckdb"]
    assert query(db, "SELECT count(*) FROM baseline") == [(1300,)]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ("1, 2 ,NA,,-3", [1, 2, None, None, -3]),
        ('1.5,2,1e3,.5,""', [1.5, 2.0, 1000.0, 0.5, None]),
        ("TRUE,false", [True, False]),
        ("2020-03-04,NA", [date(2020, 3, 4), None]),
        ("2020-03-04 10:30,2020-03-05", [datetime(2020, 3, 4, 10, 30), datetime(2020, 3, 5)]),
        ('"NA",x', ["NA", "x"]),
        *[
            (text, text.split(","))
            for text in (
                *("F,F", "00.5,1", "0x10,1", "1_000,1", "12345678901234567890,1", "2020-02-30"),
                *("03/02/2020 10:00:00", "03/04/20", "25-03-20", "2020-03-04 10:00:00+02"),
            )
        ],
    ],
)
def test_types(cli, values, expected):
    Path("a.csv").write_text("\n".join(["a,b", *(f"{value},1" for value in values.split(","))]))
    cli("load a.csv --db x.duckdb")
    assert repr([value for value, _ in query("x.duckdb", "FROM baseline")]) == repr(expected)


def test_points_that_may_group_thousands_stay_text(cli):
    Path("a.csv").write_text('"";a;b\n1;3.708;3.7\n2;12;1.234\n')
    cli("load a.csv --db x.duckdb")
    assert query("x.duckdb", "SELECT column1, a, b FROM baseline")[0] == (1, "3.708", 3.7)


def test_labels_that_merge_as_numbers(cli):
    Path("a.csv").write_text("site,x\n1.1,1.5\n1.10,2\n")
    assert "'site' spells some numbers in two ways" in cli("load a.csv --db x.duckdb").err
    assert cli("load a.csv --db x.duckdb --replace --text Site").err == ""
    assert query("x.duckdb", "FROM baseline") == [("1.1", 1.5), ("1.10", 2)]


def test_a_database_is_not_given_a_data_files_name(cli):
    assert "Name it out.duckdb" in cli("load --db out.csv", FIXTURES / "days.csv", code=2).err
