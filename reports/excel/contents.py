"""The sheet that lists a workbook's sheets, with a link to each."""

import pandas as pd

from reports.excel.content import Block, Link, Note, Sheet, Table

CONTENTS = "Contents"


def contents_sheet(sheets: list[Sheet]) -> Sheet:
    """`sheets` have the names under which they will be written."""
    rows = [(Link(sheet.name), sheet.title) for sheet in sheets if sheet.layout != "hidden"]
    blocks: list[Block] = [Table(pd.DataFrame(rows, columns=["Sheet", "Shows"], dtype=object))]
    if hidden := ", ".join(sheet.name for sheet in sheets if sheet.layout == "hidden"):
        blocks.append(Note(f"Hidden, so as not to print: {hidden}. Right-click a tab and choose Unhide."))
    return Sheet(CONTENTS, CONTENTS, blocks, "one page")
