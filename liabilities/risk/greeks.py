"""The greeks of net cost, by central differences with common random numbers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
import xarray as xr

from assets.funds.rules import Fund
from esg.arrays import Floats
from esg.core.arguments import checking_types
from esg.core.errors import warn
from esg.core.parallel import Executor
from esg.core.variables import Variable
from esg.models.derived_rates import RateShift
from esg.paths import Source
from esg.scenarios.stressed import Shocked, lowest_vol, with_vol_shift
from esg.simulation.simulate import Simulated
from liabilities.inforce.book import Book
from liabilities.inputs import CUBE, prepare
from liabilities.mortality.basis import Mortality
from liabilities.products.kinds import Product
from liabilities.risk.revaluation import (
    Revaluer,
    by_line,
    check_assets,
    equity_indices,
    estimated,
    lines,
    require_risk_neutral,
    warn_of_horizon,
)
from liabilities.risk.settings import Greeks

JUMP = 0.01
VOL_POINT = 0.01
BASIS_POINT = 0.0001
_NO_VEGA = "external or edited scenarios cannot be simulated again at another volatility"
_BY_INDEX = ("index", "line")
_BY_KEY_RATE = ("key_rate", "line")
_FIGURES = (
    Variable("net_cost", ("line",), "money", "Net cost", "The mean present value of claims less fees"),
    Variable("delta", ("line",), "money", "Delta", "The change in net cost if all equity jumps by 1%"),
    Variable("gamma", ("line",), "money", "Gamma", "The change in delta if all equity jumps by 1%"),
    Variable("vega", ("line",), "money", "Vega", "The change in net cost for a point of equity volatility"),
    Variable("rho", ("line",), "money", "Rho", "The change in net cost for 1 bp on every rate"),
    Variable("index_delta", _BY_INDEX, "money", "Delta", "The change in net cost if one index jumps by 1%"),
    Variable("index_gamma", _BY_INDEX, "money", "Gamma", "The change in an index's delta if it jumps by 1%"),
    Variable("key_rate_rho", _BY_KEY_RATE, "money", "Rho", "The part of rho from spot rates near a maturity"),
)
_INDEX = Variable("index", ("index",), "text", "Index", "An equity index that the book's funds hold")
_KEY_RATE = Variable("key_rate", ("key_rate",), "years", "Maturity", "The maturity of a key rate")


@checking_types
def greeks(
    policies: pd.DataFrame,
    cube: xr.Dataset,
    *,
    products: Mapping[str, Product],
    funds: Mapping[str, Fund],
    settings: Greeks | None = None,
    mortality: Mortality | None = None,
    horizon_years: float | None = None,
    valuation_date: date | None = None,
    threads: int | None = None,
) -> xr.Dataset:
    """Compute the sensitivities of net cost to equity levels, volatility and interest rates.

    Net cost is the present value of claims less guarantee fees, so a positive greek is a loss. Each greek is
    a central difference with common random numbers.

    Parameters
    ----------
    policies, products, funds, mortality, horizon_years, valuation_date, threads
        As for `project`.
    cube : xarray.Dataset
        Risk-neutral scenarios. Vega needs a cube from `esg.generate` that has not been sliced or edited. With
        any other cube vega is NaN, and a warning says why.
    settings : Greeks, optional
        The key rates, and the durations of assets that hold bonds.

    Returns
    -------
    xarray.Dataset
        Amounts of money by `line`, which is each product and then "Whole book": `net_cost`, `delta` and
        `gamma` for a 1% jump in equity, `vega` for one point of volatility, and `rho` for one basis point.
        `index_delta` and `index_gamma` are also by `index`, and `key_rate_rho` by `key_rate`. Each has a
        standard error, such as `delta_std_error`.

    Examples
    --------
    >>> import pandas as pd
    >>> import assets, esg, liabilities
    >>> market = esg.ScenarioSet(
    ...     measure="risk_neutral",
    ...     count=2048,
    ...     years=5,
    ...     sobol=True,
    ...     rates={"model": "constant", "rate": 0.03},
    ...     equity={"index": esg.BlackScholes(vol=0.2)},
    ... )
    >>> cube = esg.generate(market)
    >>> policies = pd.DataFrame(
    ...     [{"policy_id": "A", "product": "put", "fund": "equity", "account_value": 100, "term": 5}]
    ... )
    >>> products = {"put": liabilities.GuaranteedFund()}
    >>> funds = {"equity": assets.FixedMix(weight=1)}
    >>> result = liabilities.greeks(policies, cube, products=products, funds=funds)
    >>> put = result.sel(line="put")
    >>> round(float(put.delta), 1), round(float(put.net_cost))
    (-0.3, 10)
    """
    settings = settings or Greeks()
    book, source, executor = prepare(
        policies, cube, products, funds, mortality, horizon_years, valuation_date, threads
    )
    require_risk_neutral(source, "a greek")
    check_assets([source], settings.bonds, "greeks.bonds")
    warn_of_horizon(book, "the greeks")
    result = compute_greeks(book, source, settings, executor, CUBE)
    if "no_vega" in result.attrs:
        warn(f"there is no vega, since {_NO_VEGA}")
    return result


def compute_greeks(
    book: Book, source: Source, settings: Greeks, executor: Executor, place: str, base: Floats | None = None
) -> xr.Dataset:
    """Bump the scenario set that messages call `place`. `base` is the unbumped net cost, if it is known."""
    indices = equity_indices(book, source, settings.bonds, place)
    has_vega = isinstance(source, Simulated)
    index_bumps = len(indices) if len(indices) > 1 else 0
    bump_count = 1 + index_bumps + has_vega + max(len(settings.key_rates), 1)
    name = place.removeprefix("scenarios.")
    advance = executor.progress(f"Greeks on {name}", 2 * bump_count + (base is None))
    revaluer = Revaluer(executor.map, advance, place)
    if base is None:
        base = revaluer.net_costs(book, source)
    bumps = _Bumps(book, source, settings, revaluer, base)

    all_equity = bumps.delta_and_gamma(indices)
    by_index = [bumps.delta_and_gamma([index]) if index_bumps else all_equity for index in indices]
    deltas, gammas = np.reshape(by_index, (-1, *all_equity.shape)).swapaxes(0, 1)
    *key_rate_rhos, rho = bumps.rhos()
    by_key_rate = np.reshape(key_rate_rhos, (-1, *rho.shape))
    figures = (by_line(base, source), *all_equity, bumps.vega(indices), rho, deltas, gammas, by_key_rate)
    variables = lines(book) | _INDEX.of(indices) | _KEY_RATE.of(np.array(settings.key_rates, float))
    for variable, estimates in zip(_FIGURES, figures, strict=True):
        variables |= estimated(variable, estimates)
    return xr.Dataset(variables, attrs={} if has_vega else {"no_vega": _NO_VEGA})


@dataclass(frozen=True)
class _Bumps:
    """Revalues the book under each bump. A greek is an array ((mean, standard error), line)."""

    book: Book
    source: Source
    settings: Greeks
    revaluer: Revaluer
    base: Floats

    def delta_and_gamma(self, indices: list[str]) -> Floats:
        up, down = (self._costs(Shocked(self.source, dict.fromkeys(indices, by))) for by in (JUMP, -JUMP))
        delta = (up - down) / 2
        gamma = up + down - 2 * self.base
        return np.array([by_line(delta, self.source), by_line(gamma, self.source)])

    def vega(self, indices: list[str]) -> Floats:
        """The downward bump is smaller if a whole point would make a volatility negative."""
        if not isinstance(self.source, Simulated):
            return np.full((2, len(self.base) + 1), np.nan)
        fall = min(VOL_POINT, lowest_vol(self.source, indices))
        shifted = (with_vol_shift(self.source, indices, by) for by in (VOL_POINT, -fall))
        up, down = (self._costs(Shocked(source, before=self.source)) for source in shifted)
        return by_line((up - down) * VOL_POINT / (VOL_POINT + fall), self.source)

    def rhos(self) -> Iterator[Floats]:
        """Yield the rho of each key rate, and then the rho of a parallel shift.

        The key rates are added to the shift one at a time, and each is given the increase that it causes. The
        key-rate rhos therefore sum exactly to the parallel one.
        """
        key_rates = self.settings.key_rates
        previous = np.zeros_like(self.base)
        for count in range(1, max(len(key_rates), 1) + 1):
            up, down = (self._costs(self._shifted(count, by)) for by in (BASIS_POINT, -BASIS_POINT))
            cumulative = (up - down) / 2
            if key_rates:
                yield by_line(cumulative - previous, self.source)
            previous = cumulative
        yield by_line(previous, self.source)

    def _shifted(self, count: int, by: float) -> Source:
        """Shift the first `count` key rates."""
        maturities = self.settings.key_rates or (0,)
        changes = tuple(by if position < count else 0.0 for position in range(len(maturities)))
        shift = RateShift(maturities=maturities, changes=changes)
        return Shocked(self.source, shift=shift, bonds=self.settings.bonds)

    def _costs(self, source: Source) -> Floats:
        return self.revaluer.net_costs(self.book, source)
