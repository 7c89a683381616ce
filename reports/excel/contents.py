"""The sheet that lists a workbook's sheets, with a link to each."""

import pandas as pd

from reports.excel.content import Block, Heading, Link, Note, Sheet, Table

CONTENTS = "Contents"
EXTRACTS = Note("At most the first page of each prints. To print more, clear the sheet's print area.")


def contents_sheet(sheets: list[Sheet]) -> Sheet:
    """`sheets` have the names under which they will be written."""
    blocks: list[Block] = [_links([sheet for sheet in sheets if sheet.layout in ("pages", "one page")])]
    if extracts := [sheet for sheet in sheets if sheet.layout == "extract"]:
        blocks += [Heading("Working papers"), EXTRACTS, _links(extracts)]
    if hidden := ", ".join(sheet.name for sheet in sheets if sheet.layout == "hidden"):
        blocks.append(Note(f"Hidden, so as not to print: {hidden}. Right-click a tab and choose Unhide."))
    return Sheet(CONTENTS, CONTENTS, blocks, "one page")


def _links(sheets: list[Sheet]) -> Table:
    rows = [(Link(sheet.name), sheet.title) for sheet in sheets]
    return Table(pd.DataFrame(rows, columns=["Sheet", "Shows"], dtype=object))
