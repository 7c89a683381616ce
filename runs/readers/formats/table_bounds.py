"""Where a table lies among the rows of a file: its header, and the notes and totals below it."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from esg.arrays import Ints
from runs.readers.formats.cells import Cell, Column, matches, plain

HEAD_ROWS = 200  # the header is looked for in this many rows

_TOTAL = r"(?i)^(grand |sub[- ]?)?(totals?|totale|totaal|totalt|sum|summe|gesamt|gesamtergebnis|average)"


def header_score(rows: Sequence[Sequence[Cell]], expect: Collection[str]) -> tuple[int, int]:
    """The most expected headings that any of the first rows holds, and the index of the first such row."""
    wanted = {plain(heading) for heading in expect}
    scores = [
        len(wanted & {plain(cell) for cell in row if isinstance(cell, str) and cell.strip("0123456789.,-")})
        for row in rows[:HEAD_ROWS]
    ]
    return max(scores, default=0), int(np.argmax(scores or [0]))


def find_header(rows: Sequence[Sequence[Cell]], expect: Collection[str]) -> int:
    """The index of the row with most expected headings, or else of the first that is as wide as a table."""
    score, best = header_score(rows, expect)
    widths = [sum(cell != "" for cell in row) for row in rows[:HEAD_ROWS]]
    widest = max(widths, default=0)
    if score > 1 or (score and widths[best] > widest / 2):
        return best
    return next((i for i, width in enumerate(widths) if width > widest / 2), 0)


def body_positions(columns: list[Column]) -> Ints:
    """The rows that hold data: not empty ones, nor notes that an empty row sets apart from the table."""
    filled = np.asarray(np.sum([column.filled() for column in columns], axis=0, dtype=np.int32))
    positions = np.flatnonzero(filled)
    table_end = np.flatnonzero(filled > 1).max(initial=-1)
    gap = table_end + int(np.argmin(np.append(filled[max(table_end, 0) :], 0)))
    if table_end >= 0 and (below := positions[positions > gap]).size:
        notes = [text for column in columns for text in column.typed.take(below).to_pylist() if text]
        if len(notes) == len(below) and all(re.search(r"^[#*]|[^\W\d][:.,]? \S", note) for note in notes):
            return positions[positions < gap]
    return positions


def totals_rows(columns: list[Column]) -> dict[int, str]:
    """The position and label of each row that begins with a word like Total and is unlike the other rows."""
    found: dict[int, str] = {}
    filled = np.array([column.filled() for column in columns])
    usual, first = filled.mean(axis=1) >= 0.5, filled.argmax(axis=0)
    for index in np.unique(first):
        typed = columns[index].typed
        labelled = np.flatnonzero(matches(typed, _TOTAL + r"(\s|:|$)") & (first == index))
        for position in labelled[:100].tolist():
            label = typed[position].as_py()
            alone_at_end = labelled.tolist() == [len(first) - 1] and re.match(_TOTAL + ":?$", label)
            if alone_at_end or (len(labelled) < len(first) / 2 and (usual & ~filled[:, position]).any()):
                found[position] = label
    return found
