"""Find a table among the rows of a file: its header, and any notes and totals below it."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from esg.arrays import Ints
from runs.readers.formats.cells import Cell, Column, as_text, matches, normalised

HEAD_ROWS = 200  # The header is searched for in this many rows.

_TOTAL = r"(?i)^(grand |sub[- ]?)?(totals?|totale|totaal|totalt|sum|summe|gesamt|gesamtergebnis|average)"


def header_score(rows: Sequence[Sequence[Cell]], expect: Collection[str]) -> tuple[int, int]:
    """Return the largest number of expected headings in any row, and the index of the first such row."""
    wanted = {normalised(heading) for heading in expect}
    scores = []
    for row in rows[:HEAD_ROWS]:
        texts = [cell for cell in row if isinstance(cell, str) and cell.strip("0123456789.,-")]
        scores.append(len(wanted.intersection(map(normalised, texts))))
    return max(scores, default=0), int(np.argmax(scores or [0]))


def find_header(rows: Sequence[Sequence[Cell]], expect: Collection[str]) -> int:
    """Return the index of the row with most expected headings, or else of the first wide row."""
    score, best = header_score(rows, expect)
    widths = [sum(cell != "" for cell in row) for row in rows[:HEAD_ROWS]]
    widest = max(widths, default=0)
    if score > 1 or (score and widths[best] > widest / 2):
        # Headings that are merged over several rows appear in each of them.
        while best + 1 < len(rows) and _repeats_headings(rows[best], rows[best + 1], expect):
            best += 1
        return best
    first = next((i for i, width in enumerate(widths) if width > widest / 2), 0)
    return first - 1 if first and _has_blank_corner(rows[first - 1], rows[first]) else first


def _repeats_headings(row: Sequence[Cell], below: Sequence[Cell], expect: Collection[str]) -> bool:
    repeated = [cell for cell, under in zip(row, below, strict=False) if cell == under]
    return header_score([repeated], expect)[0] == header_score([row], expect)[0]


def _has_blank_corner(above: Sequence[Cell], row: Sequence[Cell]) -> bool:
    """Whether `above` heads every column of a row of data but its dates or numbers, as pandas writes them."""
    filled, headed = ({i for i, cell in enumerate(cells) if cell != ""} for cells in (row, above))
    unheaded = [as_text(row[i]) for i in filled - headed]
    return bool(headed) and headed < filled and len(unheaded) == 1 and unheaded[0][0].isdigit()


def data_rows(columns: list[Column]) -> Ints:
    """Return the positions of the data rows, leaving out empty rows and notes that follow an empty row."""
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
    """Return, by position, the label of each row that begins with a word like Total and is not data."""
    found: dict[int, str] = {}
    filled = np.array([column.filled() for column in columns])
    usually_filled = filled.mean(axis=1) >= 0.5
    first = filled.argmax(axis=0)  # each row's first filled column
    for index in np.unique(first):
        typed = columns[index].typed
        labelled = np.flatnonzero(matches(typed, _TOTAL + r"(\s|:|$)") & (first == index))
        for position in labelled[:100].tolist():
            label = typed[position].as_py()
            alone_at_end = labelled.tolist() == [len(first) - 1] and re.match(_TOTAL + ":?$", label)
            has_gaps = (usually_filled & ~filled[:, position]).any()
            if alone_at_end or (len(labelled) < len(first) / 2 and has_gaps):
                found[position] = label
    return found
