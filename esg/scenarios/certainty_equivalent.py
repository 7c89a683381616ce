"""The certainty-equivalent scenario, in which every asset earns today's forward rates."""

import numpy as np

from esg.arrays import Floats
from esg.core.parallel import spans
from esg.models.derived_rates import ForwardRates
from esg.paths import Paths, Source, chunk_size

_MAX_MATURITY = 200


class CertaintyEquivalent:
    """A `Source` of one scenario, in which every asset earns the forward rates of `source`.

    For external scenarios, which have no rate model, the curve is the mean discount factor. If they carry
    yields, each bond has its forward price E[D(t)·P(t, T)]/E[D(t)].
    """

    def __init__(self, source: Source) -> None:
        self.measure, self.count, self.batch = source.measure, 1, None
        self.times, self.assets, self.model = source.times, source.assets, source.model
        self.bonds = source.bonds
        first, times = source.paths(range(1)), source.times[:, None]
        short_rate = variance = zero_yield = None
        if source.model:
            rates = ForwardRates(base=source.model.rates)
            self.model = source.model.model_copy(update={"rates": rates, "antithetic": False, "sobol": False})
            discount, short_rate = rates.discount(times), rates.mean_rate(times)
        else:
            discount, zero_yield = _mean_curves(source)
        if first.variance is not None:
            variance = first.variance[:, :1].repeat(len(times), axis=1)
        equity = first.equity[:, :1] / discount
        series = equity, discount, variance, short_rate
        tenors = () if zero_yield is None else first.tenors
        self._paths = Paths(range(1), self.times, self.assets, *series, self.model, None, zero_yield, tenors)

    def paths(self, scenarios: range) -> Paths:
        return self._paths

    def spot_rates(self) -> tuple[Floats, Floats]:
        """Maturities, and today's continuously compounded rates for them."""
        if self.model is None:
            later = np.arange(1, 12 * max(self._paths.tenors, default=0) + 1) / 12
            logs = np.log(self._paths.discount[1:, 0])
            logs = np.append(logs, logs[-1] + self._paths.curves.log_prices(-1, later[:, None]))
            maturities = np.append(self.times[1:], self.times[-1] + later)
            return maturities, -logs / maturities
        maturities = np.arange(1, 12 * _MAX_MATURITY + 1) / 12
        return maturities, self.model.rates.mean_integral(maturities) / maturities


def _mean_curves(source: Source) -> tuple[Floats, Floats | None]:
    """The mean discount factor, and the forward yields if the set carries any, each as one scenario."""
    sums = []
    for paths in map(source.paths, spans(source.count, chunk_size(source))):
        bonds = [paths.discount * paths.curves.prices(slice(None), tenor) for tenor in paths.tenors]
        sums.append([values.sum(axis=1, keepdims=True) for values in (paths.discount, *bonds)])
    discount, *bonds = np.sum(sums, axis=0) / source.count
    return discount, np.log(discount / bonds) / np.reshape(paths.tenors, (-1, 1, 1)) if bonds else None
