"""The manual's examples run, its links work, and its generated reference is complete."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

from docs.tools import reference
from docs.tools.examples import DOCS, code_blocks
from tests.compatibility.surface import surface
from tests.runs.command import tailcube

PAGES = [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]
TUTORIAL = DOCS / "tutorial" / "first-run.md"
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(DOCS.parent).as_posix())


def save(block):
    """A block's title names its file. The title "add to FILE" appends to that file."""
    name = block.title.removeprefix("add to ")
    with Path(name).open("w" if name == block.title else "a", encoding="utf-8") as file:
        file.write(block.text)


def links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+\.\w+)[^)]*\)", page.read_text(encoding="utf-8"))
    return {(page.parent / target).resolve() for target in targets}


@every_page
def test_examples_run_in_order_from_the_tutorials_files(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block in code_blocks(TUTORIAL):
        if block.title:
            save(block)
    names = {"__name__": "example"}
    for block in code_blocks(page):
        if block.title:
            save(block)
        if block.language == "toml":
            assert tomllib.loads(block.text)
        elif block.language == "python":
            exec(compile(block.text, page.name, "exec"), names)
        elif block.language == "console":
            for line in re.findall(r"^\$ tailcube (.*)", block.text, re.MULTILINE):
                outcome = tailcube(*shlex.split(line, comments=True))
                assert outcome.code == 0, outcome.err


@every_page
def test_links_lead_somewhere(page):
    assert [target for target in links(page) if not target.exists()] == []


def test_the_overview_links_to_every_page():
    overview = DOCS / "index.md"
    assert set(PAGES[1:]) - links(overview) == {overview}


@pytest.mark.parametrize(
    ("kind", "part"),
    [("table", "keys"), ("table market", "market"), ("command", "commands"), ("policy", "columns")],
)
def test_the_reference_lists_every_key_flag_and_column(kind, part):
    text = reference.on_page_markdown(f"<!-- generated: {part} -->")
    lines = [line for line in surface() if line.startswith(kind) and not line.startswith("command tailcube:")]
    lines = [line for line in lines if part == "market" or not line.startswith("table market")]
    names = {name for line in lines for name in line.partition(":")[2].split()}
    assert names
    assert re.findall(r".*\|  \|$", text, re.MULTILINE) == [], "these rows have no meaning"
    assert [name for name in names if not re.search(rf"`\[?{name}[` .\]]", text)] == []
