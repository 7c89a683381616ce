"""Lays sheets out and writes the workbook: widths, frozen headings and the charts' places."""

import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby, zip_longest
from pathlib import Path

import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from reports.errors import ReportError
from reports.excel.cells import LINE_HEIGHT, SheetWriter
from reports.excel.charts import Placed, draw
from reports.excel.colours import series_colours
from reports.excel.columns import measure
from reports.excel.content import Block, Chart, Heading, Layout, Note, Sheet, Table, group_of
from reports.excel.contents import contents_sheet
from reports.excel.pages import PAGE_WIDTH, set_up_printing
from reports.excel.text import printable, sheet_name

MAX_ROWS = 1_000_000
MAX_COLUMNS = 16_384
STREAMED_CELLS = 1_000_000
SCREEN_WIDTH = 1340  # pixels
SPARE_COLUMN = 64  # pixels
GAP = 10  # pixels
CHART_ROWS = 15
WIDEST_CHART = 700  # pixels
MAX_FROZEN = 300  # pixels


def write_workbook(path: Path | str, sheets: Iterable[Sheet], *, contents: bool = False) -> None:
    """Write the sheets to `path`, whatever its suffix. A failure to write raises `OSError`.

    With `contents`, a list of the sheets follows the first.
    """
    first_parts: dict[Table, Table] = {}
    parts: list[Sheet] = []
    for sheet in sheets:
        for part in _split(sheet, first_parts):
            parts.append(replace(part, name=sheet_name(part.name, (each.name for each in parts))))
    if contents:
        parts.insert(1, contents_sheet(parts))
    cells = sum(table.frame.size for sheet in parts for table in _tables(sheet))
    # Streaming bounds the memory, but leaves charts without the copy of their data that previews show.
    options = {"constant_memory" if cells > STREAMED_CELLS else "in_memory": True}
    packed = io.BytesIO()
    workbook = xlsxwriter.Workbook(packed, options | {"use_zip64": True, "remove_timezone": True})
    workbook.set_properties({"title": printable(parts[0].title, 200) if parts else ""})
    pages = [_Page(workbook, sheet, sheet.name) for sheet in parts]
    placed = {table: place for page in pages for table, place in page.placed.items()}
    placed |= {whole: placed[part] for whole, part in first_parts.items()}
    colours = series_colours(chart for page in pages for chart, _, _ in page.charts)
    for page in pages:
        page.draw_charts(placed, colours)
    try:
        workbook.close()
    except FileCreateError as error:
        raise error.args[0] from None
    Path(path).write_bytes(packed.getbuffer())


def first_row(sheet: Sheet) -> int:
    """Return the number, from 1, of the row that will hold the first values of the sheet's first table."""
    blocks = [_part(block, 0, 1) if isinstance(block, Table) else block for block in sheet.blocks]
    page = _Page(xlsxwriter.Workbook(io.BytesIO()), replace(sheet, blocks=blocks), "Trial")
    return next(iter(page.placed.values())).first_row + 1


def _tables(sheet: Sheet) -> list[Table]:
    return [block for block in sheet.blocks if isinstance(block, Table)]


def _split(sheet: Sheet, first_parts: dict[Table, Table]) -> Iterator[Sheet]:
    """Yield the sheet, and further ones for rows that do not fit. Charts show a table's first part."""
    blocks: list[Block] = []
    room = MAX_ROWS
    title = sheet.title
    for block in sheet.blocks:
        if isinstance(block, Table):
            if block.frame.shape[1] > MAX_COLUMNS:
                raise ReportError(f"the sheet {sheet.name} needs more than Excel's {MAX_COLUMNS:,} columns")
            whole = block
            while len(block.frame) > room:
                part, block = _part(block, 0, room), _part(block, room, len(block.frame))
                first_parts.setdefault(whole, part)
                blocks += [Note("The table continues on the next sheet."), part]
                yield replace(sheet, title=title, blocks=blocks)
                blocks = []
                room = MAX_ROWS
                title = f"{sheet.title} (continued)"
            room -= len(block.frame)
        blocks.append(block)
    yield replace(sheet, title=title, blocks=blocks)


def _part(table: Table, start: int, stop: int) -> Table:
    totals = [row - start for row in table.totals if start <= row < stop]
    return replace(
        table, frame=table.frame.iloc[start:stop], row_units=table.row_units[start:stop], totals=totals
    )


class _Page:
    """One written sheet. Its charts are drawn afterwards, because their data may be on a later sheet."""

    def __init__(self, workbook: xlsxwriter.Workbook, sheet: Sheet, name: str) -> None:
        self.columns = measure(_tables(sheet))
        stacked = zip_longest(
            *([column.width for column in each] for each in self.columns.values()), fillvalue=0
        )
        widths = [max(each) for each in stacked]
        if sheet.layout == "one page":
            widths[-1] += max(PAGE_WIDTH - sum(widths), 0)
        else:
            while sum(widths) < PAGE_WIDTH:
                widths.append(SPARE_COLUMN)
        self.writer = SheetWriter(workbook, name, widths)
        self.placed: dict[Table, Placed] = {}
        self.charts: list[tuple[Chart, int, int]] = []
        self.sections = [0]  # the rows at which a printed page may start
        self.writer.paragraph(sheet.title, "title")
        self._write(sheet.blocks)
        self._set_up_screen(sheet.layout)
        set_up_printing(self.writer, sheet.layout, self.sections)

    def _write(self, blocks: Sequence[Block]) -> None:
        after_heading = False
        for kind, run in groupby(blocks, type):
            for index, block in enumerate(run):
                if kind is Chart and index % 2:
                    self._reserve(block, self.writer.row - CHART_ROWS, 1)
                    continue
                if kind is Heading or (kind is not Note and not after_heading):
                    self.writer.advance(GAP)
                    self.sections.append(self.writer.row)
                after_heading = kind is Heading or (after_heading and kind is Note)
                self._block(block)

    def _block(self, block: Block) -> None:
        match block:
            case Heading():
                self.writer.paragraph(block.text, "heading")
            case Note():
                self.writer.paragraph(block.text, block.tone)
            case Table():
                self.writer.headings(self.columns[block])
                self.placed[block] = Placed(block, self.writer.sheet.name, self.writer.row)
                self.writer.body(block, self.columns[block])
            case Chart():
                self._reserve(block, self.writer.row, 0)
                for _ in range(CHART_ROWS):
                    self.writer.advance()

    def _reserve(self, chart: Block, row: int, side: int) -> None:
        assert isinstance(chart, Chart)
        self.charts.append((chart if chart.table else replace(chart, table=list(self.placed)[-1]), row, side))

    def draw_charts(self, placed: dict[Table, Placed], colours: dict[str, str]) -> None:
        half = min(sum(self.writer.widths) // 2, WIDEST_CHART)
        paired = {row for _, row, side in self.charts if side}
        for chart, row, side in self.charts:
            if chart.table and len(chart.table.frame) and len(chart.y):
                drawn = draw(self.writer.workbook, chart, placed[chart.table], colours)
                width = half if row in paired else WIDEST_CHART
                drawn.set_size({"width": width - GAP, "height": CHART_ROWS * LINE_HEIGHT - 6})
                position = {
                    "x_offset": side * (half + GAP // 2) + 1,
                    "description": printable(chart.title, 200),
                }
                self.writer.sheet.insert_chart(
                    row, 0, drawn, position | {"y_offset": 3, "object_position": 2}
                )

    def _set_up_screen(self, layout: Layout) -> None:
        sheet = self.writer.sheet
        sheet.hide_gridlines(2)
        sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
        sheet.freeze_panes(1, 0)
        if len(self.placed) == 1 and layout != "one page":
            self._freeze_headings(*self.placed.values())

    def _freeze_headings(self, placed: Placed) -> None:
        widths = self.writer.widths
        first = placed.first_row
        if sum(self.writer.heights[:first]) < MAX_FROZEN:
            self.writer.sheet.freeze_panes(first, int(sum(widths) > SCREEN_WIDTH and widths[0] < MAX_FROZEN))
        if not self.charts:
            heading_rows = 2 if any(map(group_of, placed.table.frame.columns)) else 1
            self.writer.sheet.repeat_rows(first - heading_rows, first - 1)
