"""Each SQL file can be read by itself, as sql/README.md promises."""

import re
from collections import defaultdict
from pathlib import Path

import pytest

SQL = Path(__file__).parents[1] / "sql"
FILES = {
    path.relative_to(SQL).as_posix(): path.read_text(encoding="utf-8")
    for path in sorted(SQL.rglob("*.sql"))
}
DEFINITION = re.compile(
    r"(?i)\bCREATE\s+(?:OR\s+REPLACE\s+)?(?:TEMP(?:ORARY)?\s+)?(?:TABLE|VIEW|MACRO|FUNCTION)\s+"
    r'(?:IF\s+NOT\s+EXISTS\s+)?(?:\w+\.)*"?(\w+)'
)
REASON = re.compile(r"(?m)^-- Also defined elsewhere: .+\n(?:-- .+\n)*")


def unexplained_twins(files):
    """Each name that two or more files define without saying why, with those files."""
    silent = defaultdict(list)
    for file, text in files.items():
        statements = re.sub(r"(?m)^\s*--.*", "", text)
        # The results have a schema of their own, so `cells` there is not the sampler's `cells`.
        schema = "ehrpower." if file.startswith("results/") else ""
        for name in {name.lower() for name in DEFINITION.findall(statements)}:
            if not any(f"`{name}`" in reason for reason in REASON.findall(text)):
                silent[schema + name].append(file)
    return {name: where for name, where in silent.items() if len(where) > 1}


@pytest.mark.parametrize("file", FILES)
def test_a_file_opens_with_its_purpose_and_an_example(file):
    opening = re.match(r"(--.*\n)*", FILES[file])[0]
    purpose, _, example = opening.partition("\n-- Example:")
    words = re.sub(r"(?m)^--", "", purpose).split()
    assert len(words) >= 5, "Open with a comment that says what the file is for."
    assert re.fullmatch(r"[A-Z].*\.", " ".join(words)), "Write the purpose in whole sentences."
    assert example.replace("--", "").strip(), "Follow it with a line that starts `-- Example:`."


def test_nothing_is_defined_in_two_files_without_a_reason():
    assert unexplained_twins(FILES) == {}


@pytest.mark.parametrize(
    ("comment", "twins"),
    [
        ("", {"arms": ["a.sql", "b.sql"]}),
        ("-- Also defined elsewhere: `cells` is quicker here.\n", {"arms": ["a.sql", "b.sql"]}),
        ("-- Also defined elsewhere: with no drift,\n-- `arms` is empty.\n", {}),
    ],
)
def test_a_second_definition_needs_a_reason_that_names_it(comment, twins):
    second = f"{comment}CREATE OR REPLACE TEMP VIEW arms AS SELECT 1;"
    assert unexplained_twins({"a.sql": "CREATE TABLE arms (arm INT);", "b.sql": second}) == twins


def test_the_map_lists_every_folder():
    listed = re.findall(r"(?m)^\| `(\w+)/` \|", (SQL / "README.md").read_text(encoding="utf-8"))
    assert set(listed) == {file.split("/")[0] for file in FILES}
