"""The certainty-equivalent scenario, in which every asset earns today's forward rates."""

import numpy as np

from esg.arrays import Floats
from esg.core.parallel import spans
from esg.models.derived_rates import ForwardRates
from esg.paths import Paths, Source, chunk_size

_MAX_MATURITY = 200


class CertaintyEquivalent:
    """A `Source` of one scenario, in which every asset earns the forward rates of `source`.

    For external scenarios, which have no rate model, the curve is the mean discount factor.
    """

    def __init__(self, source: Source) -> None:
        self.measure, self.count, self.batch = source.measure, 1, None
        self.times, self.assets, self.model = source.times, source.assets, source.model
        self.bonds = source.bonds
        first, times = source.paths(range(1)), source.times[:, None]
        short_rate = variance = None
        if source.model:
            rates = ForwardRates(base=source.model.rates)
            self.model = source.model.model_copy(update={"rates": rates, "antithetic": False, "sobol": False})
            discount, short_rate = rates.discount(times), rates.mean_rate(times)
        else:
            chunks = spans(source.count, chunk_size(source))
            discount = np.sum([source.paths(chunk).discount.mean(1) * len(chunk) for chunk in chunks], axis=0)
            discount = discount[:, None] / source.count
        if first.variance is not None:
            variance = first.variance[:, :1].repeat(len(times), axis=1)
        equity = first.equity[:, :1] / discount
        self._paths = Paths(
            range(1), self.times, self.assets, equity, discount, variance, short_rate, self.model
        )

    def paths(self, scenarios: range) -> Paths:
        return self._paths

    def spot_rates(self) -> tuple[Floats, Floats]:
        """Maturities, and today's continuously compounded rates for them."""
        if self.model is None:
            return self.times[1:], -np.log(self._paths.discount[1:, 0]) / self.times[1:]
        maturities = np.arange(1, 12 * _MAX_MATURITY + 1) / 12
        return maturities, self.model.rates.mean_integral(maturities) / maturities
