"""The manual's links lead somewhere, and the names that it uses exist."""

import re
from functools import cache
from urllib.parse import unquote

import pytest
import typer

from ehrpower import Outcome, Study
from ehrpower.cli.app import COMMANDS
from ehrpower.version import __version__
from tests.support import ROOT

DOCS = ROOT / "docs"
KINDS = {
    "tutorial": "Tutorial",
    "how-to": "How-to guides",
    "reference": "Reference",
    "explanation": "Explanation",
}
# Installed copies of 0.1.0 send readers to these, in their docstrings and their SQL.
RELEASED_NAMES = {"results.md": "reference/results.md", "fitter.md": "explanation/fitters.md"}

PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
each_page = pytest.mark.parametrize(
    "page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix()
)

FENCED = re.compile(r"(?ms)^ *```.*?^ *```")
# A command line of another program, with the lines that continue it.
FOREIGN = re.compile(r"(?m)^ *(?:#SBATCH|(?:\S*/)?(?:dask|srun|pip|pytest|git)) (?:.*\\\n)*.*")
# Dask's, which the text names outside a command line.
FOREIGN_FLAGS = {"--local-directory", "--tls-ca-file", "--tls-cert", "--tls-key"}


def read(path):
    return path.read_text(encoding="utf-8")


def links(text):
    """The targets of links and images, apart from web addresses."""
    return re.findall(r'(?:\]\(|src=")(?!\w+:)([^)"\s]+)', FENCED.sub("", text))


@cache
def anchors(page):
    """As GitHub makes them from the headings."""
    found = set()
    for heading in re.findall(r"(?m)^#+ (.+)", FENCED.sub("", read(page))):
        anchor = stem = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
        repeats = 0
        while anchor in found:
            repeats += 1
            anchor = f"{stem}-{repeats}"
        found.add(anchor)
    return found


def resolves(page, link):
    path, _, anchor = unquote(link).partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


@cache
def flags():
    app = typer.Typer(add_completion=False)
    for command in COMMANDS:
        app.command()(command)
    commands = typer.main.get_command(app).commands.values()
    options = [option for command in commands for option in command.params]
    return {"--help", "--version"}.union(*(own.opts + own.secondary_opts for own in options))


@each_page
def test_links_resolve(page):
    assert [link for link in links(read(page)) if not resolves(page, link)] == []


@pytest.mark.parametrize(("folder", "heading"), KINDS.items())
def test_the_index_lists_every_page_under_its_kind(folder, heading):
    section = read(DOCS / "README.md").split(f"\n## {heading}\n")[1].split("\n## ")[0]
    assert {DOCS / link for link in links(section)} == set((DOCS / folder).rglob("*.md"))


def test_every_page_is_of_one_kind():
    unsorted = {
        page.relative_to(DOCS).as_posix() for page in PAGES[1:] if page.parent.name not in KINDS
    }
    assert unsorted == {"README.md", *RELEASED_NAMES}


@pytest.mark.parametrize(("name", "page"), RELEASED_NAMES.items())
def test_a_page_name_that_a_release_gives_leads_to_the_page(name, page):
    assert links(read(DOCS / name)) == [page]


def test_the_pages_that_the_source_names_exist():
    files = [ROOT / "pyproject.toml", ROOT / "CITATION.cff", ROOT / "Makefile"]
    for folder in ("ehrpower", "sql", "benchmarks", "validation"):
        files += [
            path for path in (ROOT / folder).rglob("*") if path.suffix in (".py", ".sql", ".html")
        ]
    named = {
        name for path in files for name in re.findall(r"\bdocs/[\w/-]+\.md(?:#[\w-]+)?", read(path))
    }
    assert named
    assert [name for name in named if not resolves(ROOT / "README.md", name)] == []


@each_page
def test_flags_exist(page):
    named = re.findall(r"(?<![\w-])--[a-z][a-z-]*", FOREIGN.sub("", read(page)))
    assert set(named) - flags() - FOREIGN_FLAGS == set()


def test_the_study_page_has_every_key():
    page = read(ROOT / "docs/reference/study.md")
    first_cells = " ".join(re.findall(r"(?m)^\| ([^|]+)", page))
    assert set(re.findall(r"`(\w+)`", first_cells)) == set(Study.model_fields)
    marked = set(re.findall(r"`(\w+)` †", first_cells))
    assert marked | {"name", "column", "risk_end"} == set(Outcome.model_fields)


def test_the_citation_is_of_this_version():
    versions = re.findall(r"(?m)^version: *['\"]?([^'\"\s]+)", read(ROOT / "CITATION.cff"))
    assert versions in ([], [__version__])
