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

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)

FENCED = re.compile(r"(?ms)^ *```.*?^ *```")
# A command line of another program, with the lines that continue it.
FOREIGN = re.compile(r"(?m)^ *(?:#SBATCH|(?:\S*/)?(?:dask|srun|pip|pytest|git)) (?:.*\\\n)*.*")
# Dask's, which the text names outside a command line.
FOREIGN_FLAGS = {"--local-directory", "--tls-ca-file", "--tls-cert", "--tls-key"}


def read(path):
    return path.read_text(encoding="utf-8")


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
    links = re.findall(r"\]\((?!\w+:)([^)\s]+)", FENCED.sub("", read(page)))
    assert [link for link in links if not resolves(page, link)] == []


@each_page
def test_flags_exist(page):
    named = re.findall(r"(?<![\w-])--[a-z][a-z-]*", FOREIGN.sub("", read(page)))
    assert set(named) - flags() - FOREIGN_FLAGS == set()


def test_the_study_page_has_every_key():
    page = read(ROOT / "docs/reference/study.md")
    first_cells = " ".join(re.findall(r"(?m)^\| ([^|]+)", page))
    assert set(re.findall(r"`(\w+)`", first_cells)) == set(Study.model_fields)
    marked = set(re.findall(r"`(\w+)` †", first_cells))
    assert marked | {"name", "column"} == set(Outcome.model_fields)


def test_the_citation_is_of_this_version():
    versions = re.findall(r"(?m)^version: *['\"]?([^'\"\s]+)", read(ROOT / "CITATION.cff"))
    assert versions in ([], [__version__])
