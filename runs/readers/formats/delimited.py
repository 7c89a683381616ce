"""Text files of rows, separated by commas, semicolons, tabs, bars or runs of spaces."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Self

import pyarrow as pa
import pyarrow.csv

from esg.core.errors import InputError
from runs.readers.formats.cells import SPACES, Cell, Column, columns_of
from runs.readers.formats.table_bounds import HEAD_ROWS, header_score
from runs.readers.formats.text import read_text


@dataclass(frozen=True)
class Delimited:
    """A text table. Its rows are numbered as a spreadsheet would show them."""

    path: Path
    text: str
    delimiter: str

    @classmethod
    def read(cls, path: Path, encoding: str | None, delimiter: str | None, expect: Collection[str]) -> Self:
        text = read_text(path, encoding)
        if re.match(r"(?i)\s*<(\?xml|!doctype|html|table)", text):
            raise InputError(f"{path}: the file is an XML or HTML page, not a table; save it as CSV or xlsx")
        if declared := re.match(r'(?i)"?sep=([,;|\t])"?[,;\t ]*(?=\n)', text):
            text = text[declared.end() :]
            delimiter = delimiter or declared[1]
        return cls(path, text, delimiter or _detect_delimiter(text, expect))

    def rows(self, count: int | None = None) -> list[list[Cell]]:
        rows: list[list[Cell]] = []
        try:
            rows.extend(islice(_records(_lines(self.text), self.delimiter), count))
        except csv.Error as error:
            raise InputError(
                f'{self.path}, row {len(rows) + 1}: a quotation mark (") is not closed; close or remove it'
            ) from error
        return rows

    def columns(self, start: int, stop: int | None, width: int) -> tuple[list[Column], list[int] | None]:
        """Return the columns of rows `start` to `stop`, and each row's length unless all equal `width`."""
        if columns := self._read_with_arrow(start, stop, width):
            return columns, None
        rows = self.rows(stop)[start:]
        return columns_of([row[: width + 20] for row in rows], width), [len(row) for row in rows]

    def _read_with_arrow(self, start: int, stop: int | None, width: int) -> list[Column] | None:
        """Read the rows quickly with Arrow. Return None unless each is one line of `width` cells."""
        if self.delimiter == " ":
            return None
        header_lengths: list[int] = []
        list(islice(_records(_recording_lengths(_lines(self.text), header_lengths), self.delimiter), start))
        body = self.text[sum(header_lengths) :].encode(errors="replace")
        if stop is not None:
            body = b"\n".join(body.split(b"\n", stop - start)[: stop - start])
        if b'"' in body and (body.count(b'"') % 2 or f'{self.delimiter} "'.encode() in body):
            return None
        names = [str(i) for i in range(width)]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(body),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
                pyarrow.csv.ParseOptions(
                    delimiter=self.delimiter, newlines_in_values=True, ignore_empty_lines=False
                ),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid:
            return None
        one_row_a_line = len(table) == body.count(b"\n") + (not body.endswith(b"\n"))
        return [Column.of_text(column) for column in table.columns] if one_row_a_line else None


def _lines(text: str) -> Iterator[str]:
    return (line[0] for line in re.finditer(r".*\n|.+", text))


def _recording_lengths(lines: Iterator[str], lengths: list[int]) -> Iterator[str]:
    for line in lines:
        lengths.append(len(line))
        yield line


def _records(lines: Iterator[str], delimiter: str) -> Iterator[list[Cell]]:
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    after_quote = re.compile(rf'" +(?=[{delimiter}\n]|$)' if delimiter != " " else "$^")
    tidy = (after_quote.sub('"', line) if '" ' in line else line for line in lines)
    for record in csv.reader(tidy, delimiter=delimiter, skipinitialspace=True, strict=True):
        yield [cell.strip(SPACES) for cell in record]


def _detect_delimiter(text: str, expect: Collection[str]) -> str:
    """Choose the delimiter that gives the most expected headings, then the most rows of equal length."""
    head = list(islice(_lines(text[:300_000]), HEAD_ROWS))
    filled = sum(bool(line.strip()) for line in head)

    def score(delimiter: str) -> tuple[int, int]:
        rows: list[list[Cell]] = []
        for line in head:
            with suppress(csv.Error):
                rows.extend(row for row in _records(iter([line]), delimiter) if len(row) > 1)
        equal_rows = max(Counter(map(len, rows)).values(), default=0)
        if delimiter == " " and equal_rows <= filled / 2:
            return 0, -1
        return header_score(rows, expect)[0], equal_rows

    # A tie goes to the earlier delimiter, because decimal commas and spaces also occur inside cells.
    scores = {delimiter: score(delimiter) for delimiter in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    if scores[best][1] > filled / 2 or scores[best][0]:
        return best
    if score(" ") > scores[best]:
        return " "
    return best if scores[best][1] else ","
