"""The Academy's scenarios as a source of paths."""

import numpy as np

from esg.academy.academy_set import AcademySet
from esg.academy.funds import EQUITY_FUNDS, FUNDS, MIXED_FUNDS, durations_among, fund_levels
from esg.academy.rates import MATURITIES, key_yields, par_curves, zero_yields
from esg.models.scenario_set import Measure
from esg.paths import Paths


class AcademyScenarios:
    """A `Source` that generates each chunk on request.

    It has no `model`, since nothing can be priced in closed form on it. Bond prices come from its yields.
    """

    measure: Measure = "real_world"
    model = None
    batch = None
    assets = FUNDS

    def __init__(self, definition: AcademySet) -> None:
        self.definition = definition
        self.numbers = definition.scenario_numbers()
        self.count = len(self.numbers)
        self.times = definition.times
        self.bonds = durations_among(FUNDS) | (definition.bonds or {})

    def paths(self, scenarios: range) -> Paths:
        definition, numbers = self.definition, self.numbers[scenarios.start : scenarios.stop]
        short, long = key_yields(definition.rate_model, numbers, len(self.times) - 1)
        par_yield = par_curves(np.array(list(definition.yields.values())), short, long)
        zero_yield = zero_yields(par_yield)
        short_rate = zero_yield[0].copy()
        discount = np.ones_like(short_rate)
        discount[1:] = np.exp(-short_rate[:-1].cumsum(axis=0) / 12)
        equity = fund_levels(par_yield, numbers, definition.vol_shifts)
        if definition.precision == "float32":
            for values in (equity, discount, short_rate, zero_yield, par_yield):
                values[...] = values.astype(np.float32)
        return Paths(
            scenarios,
            self.times,
            self.assets,
            equity,
            discount,
            short_rate=short_rate,
            zero_yield=zero_yield,
            par_yield=par_yield,
            tenors=MATURITIES,
            mixes=MIXED_FUNDS,
            own_drift=tuple(EQUITY_FUNDS),
        )
