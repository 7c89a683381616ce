"""What a fund loses to trading and to carry, beside its manager's fee."""

import math
from typing import Any

from assets.funds.prices import monthly_growth
from assets.funds.rules import Cppi, Fund, MultiTargetVol
from esg.arrays import Floats
from esg.paths import Paths


def has_costs(fund: Fund) -> bool:
    return _without_costs(fund) != fund


def monthly_costs(fund: Fund, paths: Paths, months: int) -> Floats | None:
    """The costs at each month's end per unit invested at its start, by month and scenario, if it has any.

    They are the growth that the same rule would have without transaction costs, carry and the fee of an
    underlying fund, less the fund's own growth, both before its fee. Where the rule reacts to its own price,
    as CPPI does, this is exact on average but not on each path.
    """
    if not has_costs(fund):
        return None
    shortfall = monthly_growth(_without_costs(fund), paths, months) - monthly_growth(fund, paths, months)
    return shortfall * math.exp(fund.fee / 12)


def _without_costs(fund: Fund) -> Fund:
    changes: dict[str, Any] = {}
    if fund.transaction_cost:
        changes["transaction_cost"] = 0.0
    if isinstance(fund, MultiTargetVol) and any(fund.carry.values()):
        changes["carry"] = {}
    underlying = fund.underlying if isinstance(fund, Cppi) else None
    if underlying and (underlying.fee or has_costs(underlying)):
        changes["underlying"] = _without_costs(underlying).replace(fee=0.0)
    return fund.replace(**changes) if changes else fund
