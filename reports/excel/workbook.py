"""Lays sheets out and writes the workbook: widths, frozen headings, pages and the charts' places."""

import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, groupby, zip_longest
from pathlib import Path

import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from reports.errors import ReportError
from reports.excel.cells import LINE, Pen
from reports.excel.charts import Placed, draw
from reports.excel.columns import measure
from reports.excel.content import Block, Chart, Heading, Note, Sheet, Table, group_of
from reports.excel.text import printable, sheet_name

MOST_ROWS, MOST_COLUMNS = 1_000_000, 16_384
STREAMED_CELLS = 1_000_000
PAGE_WIDTH, SPARE_COLUMN, GAP = 1120, 64, 10  # pixels
CHART_ROWS = 15
A3, A4 = 8, 9
MOST_FROZEN = 300  # pixels
PAGE_SHAPE = 0.655  # height over width of what both A4 and Letter can print, in landscape


def write_workbook(path: Path | str, sheets: Iterable[Sheet]) -> None:
    """Write the sheets to `path`, whatever its ending. A failure to write is an `OSError`."""
    first_parts: dict[Table, Table] = {}
    parts = [part for sheet in sheets for part in _split(sheet, first_parts)]
    cells = sum(table.frame.size for sheet in parts for table in _tables(sheet))
    # Streaming bounds the memory, but leaves charts without the copy of their data that previews show.
    options = {"constant_memory" if cells > STREAMED_CELLS else "in_memory": True}
    packed = io.BytesIO()
    workbook = xlsxwriter.Workbook(packed, options | {"use_zip64": True, "remove_timezone": True})
    workbook.set_properties({"title": printable(parts[0].title, 200) if parts else ""})
    pages: list[_Page] = []
    for sheet in parts:
        pages.append(_Page(workbook, sheet, sheet_name(sheet.name, workbook.sheetnames)))
    placed = {table: place for page in pages for table, place in page.placed.items()}
    placed |= {whole: placed[part] for whole, part in first_parts.items()}
    for page in pages:
        page.draw_charts(placed)
    try:
        workbook.close()
    except FileCreateError as error:
        raise error.args[0] from None
    Path(path).write_bytes(packed.getbuffer())


def _tables(sheet: Sheet) -> list[Table]:
    return [block for block in sheet.blocks if isinstance(block, Table)]


def _split(sheet: Sheet, first_parts: dict[Table, Table]) -> Iterator[Sheet]:
    """The sheet, and further ones for the rows that it cannot hold. Charts show a table's first part."""
    blocks: list[Block] = []
    room, title = MOST_ROWS, sheet.title
    for block in sheet.blocks:
        if isinstance(block, Table):
            if block.frame.shape[1] > MOST_COLUMNS:
                raise ReportError(f"the sheet {sheet.name} needs more than Excel's {MOST_COLUMNS:,} columns")
            whole = block
            while len(block.frame) > room:
                part, block = _part(block, 0, room), _part(block, room, len(block.frame))
                first_parts.setdefault(whole, part)
                yield Sheet(sheet.name, title, [*blocks, Note("The table goes on in the next sheet."), part])
                blocks, room, title = [], MOST_ROWS, f"{sheet.title} (continued)"
            room -= len(block.frame)
        blocks.append(block)
    yield Sheet(sheet.name, title, blocks)


def _part(table: Table, start: int, stop: int) -> Table:
    totals = [row - start for row in table.totals if start <= row < stop]
    return replace(
        table, frame=table.frame.iloc[start:stop], row_units=table.row_units[start:stop], totals=totals
    )


class _Page:
    """One sheet, written but for its charts, whose data may be on a later one."""

    def __init__(self, workbook: xlsxwriter.Workbook, sheet: Sheet, name: str) -> None:
        self.columns = measure(_tables(sheet))
        stacked = zip_longest(
            *([column.width for column in each] for each in self.columns.values()), fillvalue=0
        )
        widths = [max(each) for each in stacked]
        while sum(widths) < PAGE_WIDTH:
            widths.append(SPARE_COLUMN)
        self.pen = Pen(workbook, name, widths)
        self.placed: dict[Table, Placed] = {}
        self.charts: list[tuple[Chart, int, int]] = []
        self.sections = [0]  # the rows at which a printed page may start
        self.pen.paragraph(sheet.title, "title")
        self._write(sheet.blocks)
        self._set_up()

    def _write(self, blocks: Sequence[Block]) -> None:
        pen, titled = self.pen, False
        for kind, run in groupby(blocks, type):
            for index, block in enumerate(run):
                if kind is Chart and index % 2:
                    self._reserve(block, pen.row - CHART_ROWS, 1)
                    continue
                if kind is Heading or (kind is not Note and not titled):
                    pen.advance(GAP)
                    self.sections.append(pen.row)
                titled = kind is Heading or (titled and kind is Note)
                self._block(block)

    def _block(self, block: Block) -> None:
        match block:
            case Heading():
                self.pen.paragraph(block.text, "heading")
            case Note():
                self.pen.paragraph(block.text, block.tone)
            case Table():
                self.pen.headings(self.columns[block])
                self.placed[block] = Placed(block, self.pen.sheet.name, self.pen.row)
                self.pen.body(block, self.columns[block])
            case Chart():
                self._reserve(block, self.pen.row, 0)
                for _ in range(CHART_ROWS):
                    self.pen.advance()

    def _reserve(self, chart: Block, row: int, side: int) -> None:
        assert isinstance(chart, Chart)
        self.charts.append((chart if chart.table else replace(chart, table=list(self.placed)[-1]), row, side))

    def draw_charts(self, placed: dict[Table, Placed]) -> None:
        half = min(sum(self.pen.widths) // 2, 700)
        for chart, row, side in self.charts:
            if chart.table and len(chart.table.frame) and len(chart.y):
                drawn = draw(self.pen.workbook, chart, placed[chart.table])
                drawn.set_size({"width": half - GAP, "height": CHART_ROWS * LINE - 6})
                position = {
                    "x_offset": side * (half + GAP // 2) + 1,
                    "description": printable(chart.title, 200),
                }
                self.pen.sheet.insert_chart(row, 0, drawn, position | {"y_offset": 3, "object_position": 2})

    def _set_up(self) -> None:
        sheet, rows, last_column = self.pen.sheet, self.pen.row, len(self.pen.widths) - 1
        sheet.hide_gridlines(2)
        sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
        sheet.set_landscape()
        sheet.set_paper(A3 if sum(self.pen.widths) > 2 * PAGE_WIDTH else A4)
        sheet.set_margins(0.5, 0.5, 0.5, 0.7)
        sheet.set_footer("&L&A&RPage &P of &N")
        sheet.fit_to_pages(1, 0)
        sheet.print_area(0, 0, rows - 1, last_column)
        sheet.freeze_panes(1, 0)
        if len(self.placed) == 1:
            self._hold_headings(*self.placed.values())
        sheet.set_h_pagebreaks(self._page_breaks())

    def _hold_headings(self, placed: Placed) -> None:
        sheet, widths, frame, first = self.pen.sheet, self.pen.widths, placed.table.frame, placed.first_row
        if sum(self.pen.heights[:first]) < MOST_FROZEN:
            sheet.freeze_panes(first, int(sum(widths) > 1.2 * PAGE_WIDTH and widths[0] < MOST_FROZEN))
        if not self.charts:
            sheet.repeat_rows(first - 1 - any(map(group_of, frame.columns)), first - 1)

    def _page_breaks(self) -> list[int]:
        """Start a new page before a table or a row of charts that would otherwise be cut."""
        tops, page = [0, *accumulate(self.pen.heights)], PAGE_SHAPE * sum(self.pen.widths)
        breaks, page_top = [], 0
        for start, end in zip(self.sections, [*self.sections[1:], self.pen.row], strict=True):
            if tops[end] - page_top > page and tops[start] - page_top > page / 3:
                breaks.append(start)
                page_top = tops[start]
        return breaks
