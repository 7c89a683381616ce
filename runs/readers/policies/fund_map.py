"""Read a fund map: a table with a row for each fund and a column of weights for each asset."""

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from assets.funds.rules import FixedMix
from esg.core.errors import InputError, suggest
from esg.core.spec import Fee
from runs.readers.formats.table_file import TableFile, read_table


class FundMap(TableFile):
    """The `[fund_map]` table: a file that defines a `fixed_mix` fund in each row.

    The column `fund`, or else the first, names the fund. Each other column holds its weight on an asset, as
    a decimal. Whatever the weights leave is held in cash.
    """

    assets: tuple[str, ...] | None = None
    """The assets' names. If all are headings, only those columns are read; otherwise they name every column
    of weights, in order. Default: the headings.
    """
    fees: Annotated[dict[str, Fee], Field(default_factory=dict)]
    """Each fund's yearly fee, as a decimal, by the fund's name. Default: 0."""


def read_fund_map(settings: FundMap, folder: Path) -> dict[str, FixedMix]:
    table = read_table(settings, folder, expect=("fund", *(settings.assets or ())))
    label = table.find("fund") or next(filter(None, table.headings))
    headings = [heading for heading in table.headings if heading and heading != label]
    by_name = [heading for asset in settings.assets or () if (heading := table.find(asset))]
    if by_name and len(by_name) == len(settings.assets or ()):
        headings = by_name
    assets = settings.assets or tuple(headings)
    if not headings or len(set(assets)) != len(headings):
        raise table.error(
            f"the table has {len(headings)} columns of weights after the funds' names, "
            f"but {len(set(assets))} assets are named. Give one name in assets for each column"
        )
    weights = np.nan_to_num(np.column_stack([table.numbers(heading) for heading in headings]))
    funds: dict[str, FixedMix] = {}
    for row, name, mix in zip(table.rows, table.text(label), weights, strict=True):
        if not name or name in funds:
            raise InputError(f"{table.path}, row {row}, column '{label}': each fund needs a name of its own")
        if mix.min() < 0 or mix.sum() > 1.001:
            raise InputError(
                f"{table.path}, row {row}: weights must be decimals of 0 or more that add up to at most 1, "
                f"and these add up to {mix.sum():g}"
            )
        held = {asset: weight for asset, weight in zip(assets, mix.tolist(), strict=True) if weight}
        funds[name] = FixedMix(weights=held or {assets[0]: 0}, fee=settings.fees.get(name, 0))
    if unknown := sorted(settings.fees.keys() - funds.keys()):
        raise table.error(f"there is no fund '{unknown[0]}', which fees names; {suggest(unknown[0], funds)}")
    return funds
