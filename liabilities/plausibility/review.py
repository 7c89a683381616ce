"""Question a book's policies, products and funds."""

from collections.abc import Iterator, Mapping
from datetime import date

import pandas as pd

from assets.funds.rules import Fund, VolTargeting
from liabilities.products.kinds import Product


def implausible_values(
    policies: pd.DataFrame, products: Mapping[str, Product], funds: Mapping[str, Fund], today: date | None
) -> Iterator[str]:
    """Question a valid policy table, and the products and funds that it uses."""
    for name, fund in funds.items():
        if isinstance(fund, VolTargeting) and fund.is_realised and fund.initial_vol is None:
            yield f"funds.{name} has no initial_vol, so it opens with {min(fund.cap, 1):.0%} in risky assets"
