"""The contracts and the fund that the projection is timed on."""

from typing import Any

import numpy as np

from assets.funds.rules import FixedMix
from esg.arrays import Floats
from liabilities.products.kinds import Gmwb, VariableAnnuity

WITHDRAWAL: dict[str, Any] = {"withdrawal_rate": 0.05, "deferral_years": 10, "rollup": 0.07, "step_up": True}
CONTRACT: dict[str, Any] = {
    "me_fee": 0.013,
    "guarantee_fee": 0.009,
    "fee_base": "benefit_base",
    "lapse": (0.02, 0.03, 0.05),
    "surrender_charge": (0.04, 0.02, 0.0),
    "dynamic_lapse": True,
}
GMWB = Gmwb(**WITHDRAWAL, **CONTRACT)
EVERY_RIDER = VariableAnnuity(
    withdrawal=WITHDRAWAL | {"lifetime": False},
    death={"step_up": True},
    accumulation={"years": 10, "renewals": 1},
    maturity={},
    income={"rollup": 0.05, "annuity_rate": 0.06},
    **CONTRACT,
)
FUND = FixedMix(weight=0.7, fee=0.009)
Sums = tuple[Floats, Floats]  # totals by (variable, year, scenario); present values by (policy, cash flow)


def monthly(yearly: Any) -> Floats:
    """Convert yearly decrement rates to monthly ones."""
    return 1 - (1 - np.array(yearly)) ** (1 / 12)
