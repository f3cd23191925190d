"""The manual's links lead somewhere, and its pages name all that the public packages export."""

import importlib
import re
import runpy

import pytest

from support.marks import ROOT

PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/*/README.md")]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def links(page):
    """Those within the project, each as a path and an anchor."""
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_a_heading():
    dead = [
        f"{page.relative_to(ROOT)}: {path.name}#{anchor}"
        for page in PAGES
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert dead == []


def test_the_contents_list_every_page():
    contents = ROOT / "docs/README.md"
    assert set(ROOT.glob("docs/**/*.md")) - {path for path, _ in links(contents)} == {contents}


def test_every_source_file_that_the_manual_names_exists():
    tops = "|".join(path.name for path in ROOT.iterdir() if path.is_dir() and path.name.isalpha())
    named = {name for page in PAGES for name in re.findall(rf"`((?:{tops})/[\w./]*)`", prose(page))}
    assert len(named) > 20
    assert [name for name in named if not (ROOT / name).exists() and not name.startswith("runs/")] == []


def test_the_manual_is_short_outside_its_reference():
    assert sum(len(page.read_text().split()) for page in PAGES if "reference" not in page.parts) < 15_000


def test_the_page_of_records_follows_from_their_declarations():
    tool = runpy.run_path(str(ROOT / "tools/records_page.py"))
    assert tool["PAGE"].read_text() == tool["page"](), "run tools/records_page.py"


@pytest.mark.parametrize(
    ("package", "page"),
    [
        ("nodes.bench", "bench.md"),
        ("protocol.rasta", "rasta.md"),
        ("topology.capacity", "capacity.md"),
        ("topology.yard", "yards.md"),
    ],
)
def test_a_public_package_exports_only_what_its_page_documents(package, page):
    text = prose(ROOT / "docs/reference" / page)
    exported = importlib.import_module(f"blockpost.{package}").__all__
    assert [name for name in exported if not re.search(rf"`{name}\b", text)] == []
