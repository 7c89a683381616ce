"""The code blocks of the manual's pages, which the tests run and the pictures are drawn from."""

import re
from pathlib import Path
from typing import NamedTuple

DOCS = Path(__file__).resolve().parents[1]
FENCE = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


class CodeBlock(NamedTuple):
    language: str
    title: str
    text: str


def code_blocks(page: Path) -> list[CodeBlock]:
    return [CodeBlock(*parts) for parts in FENCE.findall(page.read_text(encoding="utf-8"))]
