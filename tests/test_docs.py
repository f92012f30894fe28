"""The manual's links lead somewhere, and its generated pages are current."""

import re

import pytest

from benchmarks import page as benchmark_page
from docs.reference import generate
from tests.support.data import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_within_the_project_resolves(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)]*))?\)", page.read_text()):
        target = (page.parent / path) if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@pytest.mark.parametrize("name", generate.PAGES)
def test_the_reference_is_current(name):
    assert (generate.FOLDER / name).read_text() == generate.PAGES[name](), "run `make docs`"


def test_the_performance_summary_quotes_the_tables():
    assert benchmark_page.SUMMARY.read_text() == benchmark_page.summary(), "run `make docs`"
