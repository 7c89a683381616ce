"""How a sheet prints: the way up, the print area and the page breaks."""

from bisect import bisect_right
from itertools import accumulate, pairwise

from reports.excel.cells import SheetWriter
from reports.excel.content import Layout

# Widths in pixels.
PAGE_WIDTH = 960
WIDEST_UPRIGHT = 1180
WIDEST_ON_A4 = 2240
# Height over width of what both A4 and Letter can print.
UPRIGHT_SHAPE, LANDSCAPE_SHAPE = 1.29, 0.66
OVERFLOW = 1.25  # a sheet of up to this many pages is shrunk to one
A3, A4 = 8, 9  # Excel's codes for paper sizes


def set_up_printing(writer: SheetWriter, layout: Layout, sections: list[int]) -> None:
    """Fit the sheet to the paper's width. `sections` has the rows at which a page may start."""
    sheet, width = writer.sheet, sum(writer.widths)
    upright = layout == "one page" or width <= WIDEST_UPRIGHT
    if not upright:
        sheet.set_landscape()
    sheet.set_paper(A3 if width > WIDEST_ON_A4 else A4)
    sheet.set_margins(0.4, 0.4, 0.5, 0.7)
    page = width * (UPRIGHT_SHAPE if upright else LANDSCAPE_SHAPE)
    tops = [0, *accumulate(writer.heights)]
    rows, extent = writer.row, ""
    if layout == "one page" or tops[-1] <= OVERFLOW * page:
        sheet.fit_to_pages(1, 1)
    elif layout == "extract":
        rows = _first_page(tops, sections, OVERFLOW * page)
        extent = f"&CRows 1 to {rows:,} of {writer.row:,}; the rest are in the workbook"
        sheet.fit_to_pages(1, 1)
    else:
        sheet.fit_to_pages(1, 0)
        sheet.set_h_pagebreaks(_page_breaks(tops, sections, page))
    sheet.set_footer(f"&L&A{extent}&RPage &P of &N")
    if layout == "hidden":
        sheet.hide()  # LibreOffice would still print it, if it had a print area.
    else:
        sheet.print_area(0, 0, rows - 1, len(writer.widths) - 1)


def _first_page(tops: list[int], sections: list[int], page: float) -> int:
    """Count the rows of the first page. It ends between sections, unless that leaves it half empty."""
    rows = bisect_right(tops, page) - 1
    last_start = sections[bisect_right(sections, rows) - 1]
    return last_start if tops[last_start] > page / 2 else rows


def _page_breaks(tops: list[int], sections: list[int], page: float) -> list[int]:
    """Start a new page before a table or a row of charts that would otherwise be cut."""
    breaks = []
    used = 0.0
    for start, end in pairwise([*sections, len(tops) - 1]):
        height = tops[end] - tops[start]
        if used + height > page and used > page / 3:
            breaks.append(start)
            used = 0
        used = (used + height) % page
    return breaks
