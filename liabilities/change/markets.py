"""The scenario sets between an opening and a closing one, on the opening set's random numbers."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from esg.core.spec import Spec
from esg.models.curve import Curve
from esg.models.extrapolation import Extrapolation
from esg.models.rates import G2, HullWhite, Vasicek
from esg.models.scenario_set import ScenarioSet
from esg.paths import Paths, Source
from esg.scenarios.generators import Definition

Market = Definition | Source
_Spec = TypeVar("_Spec", bound=Spec)

# The step in which each key takes its closing value. The other keys of a set wait for the step "other".
_ACADEMY = {"yields": "rates", "mean_reversion_point": "rates", "vol_shifts": "volatility"}
_CORRELATIONS = ("correlation", "variance_correlation", "return_correlation")
_ASSET = {"spot": "fund_returns", "drift": "assumptions", "risk_premium": "assumptions", "maturity": "terms"}
_RATES = {"rate": "rates", "initial": "rates", "mean": "rates", "curve": "rates"}
_RATES |= {"term_premium": "assumptions", "long_run_rate": "assumptions"}


def rolled(market: Market, years: float) -> Market:
    """Roll the curve to its forwards. Only a rate model can be rolled, and its volatilities stay."""
    if not years or not isinstance(market, ScenarioSet):
        return market
    rates = market.rates
    if isinstance(rates, HullWhite | G2):
        return market.replace(rates=rates.replace(curve=forward_curve(rates.curve, years)))
    if isinstance(rates, Vasicek):
        forward = rates.mean_rate(years) - rates.factors.convexity(years)
        return market.replace(rates=rates.replace(initial=float(forward)))
    return market


def forward_curve(curve: Curve, years: float) -> Curve:
    """The curve P(0, years + T)/P(0, years). It is exact, since it keeps the dates of the forward rates."""
    later = [maturity - years for maturity in curve.maturities if maturity > years + 1e-9]
    maturities = np.array(later or [1.0])
    rates = (curve.discount(years) / curve.discount(years + maturities)) ** (1 / maturities) - 1
    method = _forward_extrapolation(curve.extrapolation, years) if curve.extrapolation else None
    return Curve(maturities=maturities.tolist(), rates=rates.tolist(), extrapolation=method)


def _forward_extrapolation(method: Extrapolation, years: float) -> Extrapolation | None:
    """The extrapolation that gives the forward curve, so that Solvency II shocks it as it did the opening."""
    if method.first_smoothing_point <= years + 1e-9:
        return None
    maturities = np.array(method.liquid_maturities)
    kept = maturities > years + 1e-9
    integrals = maturities * np.log1p(method.liquid_rates) - years * method.basic_rates(np.array([years]))
    return method.replace(
        liquid_maturities=(maturities[kept] - years).tolist(),
        liquid_rates=np.expm1(integrals[kept] / (maturities[kept] - years)).tolist(),
        weights=np.array(method.weights)[kept].tolist(),
        first_smoothing_point=method.first_smoothing_point - years,
    )


def can_be_split(opening: Market, closing: Market) -> bool:
    """Whether the change of scenarios can be divided among the steps."""
    if isinstance(opening, Definition) or isinstance(closing, Definition):
        return type(opening) is type(closing)
    shapes = [(one.count, one.assets, one.times[1]) for one in (opening, closing)]
    return shapes[0] == shapes[1]


def markets_after(opening: Market, closing: Market, steps: Collection[str]) -> Iterator[Market]:
    """Yield the scenarios after these steps, and then others for a book that needs more assets or years."""
    if not can_be_split(opening, closing):
        yield from (opening, closing)
    elif isinstance(opening, Definition) and isinstance(closing, Definition):
        for market in _definitions_after(opening, closing, steps):
            yield market
            if market.years:
                yield from (market.replace(years=years) for years in (closing.years, None))
    else:
        assert not isinstance(opening, Definition) and not isinstance(closing, Definition)
        rates, returns = (closing if step in steps else opening for step in ("rates", "volatility"))
        yield rates if rates is returns else _Spliced(rates, returns)
        yield from (closing, opening)


def _definitions_after(opening: Any, closing: Any, steps: Collection[str]) -> Iterator[Definition]:
    if not isinstance(opening, ScenarioSet):
        yield _mixed(opening, closing, steps, _ACADEMY, "other")
        return
    if type(opening.rates) is type(closing.rates):
        # Vasicek's speed shapes its curve, whereas a fitted model's shapes only its volatilities.
        keys = _RATES | ({"speed": "rates"} if isinstance(opening.rates, Vasicek) else {})
        rates = _mixed(opening.rates, closing.rates, steps, keys, "volatility")
    else:
        rates = closing.rates if "rates" in steps else opening.rates
    assets = closing.equity | opening.equity
    for name in opening.equity.keys() & closing.equity.keys():
        assets[name] = _mixed(opening.equity[name], closing.equity[name], steps, _ASSET, "volatility")
    # The correlations go with the list of assets that they describe.
    layouts = (closing, opening) if "volatility" in steps else (opening, closing)
    if list(opening.equity) != list(closing.equity):
        layouts = (opening, closing)
    for layout in layouts:
        bonds = {name: years for name, years in (opening.bonds or {}).items() if name in layout.equity}
        changes = {key: getattr(layout, key) for key in _CORRELATIONS} | {
            "rates": rates,
            "equity": {name: assets[name] for name in layout.equity},
            "bonds": bonds or None,
        }
        is_same = all(getattr(opening, key) == value for key, value in changes.items())
        yield opening if is_same and layout is opening else opening.replace(**changes)


def _mixed(
    opening: _Spec, closing: _Spec, steps: Collection[str], keys: Mapping[str, str], rest: str
) -> _Spec:
    """Take the keys whose step has been made from `closing`. Those not in `keys` belong to `rest`."""
    base = closing if rest in steps else opening
    shared = keys.keys() & type(opening).model_fields.keys() & type(closing).model_fields.keys()
    changes = {key: getattr(closing if keys[key] in steps else opening, key) for key in shared}
    return base.model_copy(update=changes)


class _Spliced:
    """A `Source` with the rates of one external set, and the returns over cash of another."""

    def __init__(self, rates: Source, returns: Source) -> None:
        self._rates, self._returns = rates, returns
        self.measure, self.count, self.batch = rates.measure, rates.count, rates.batch
        self.assets, self.bonds, self.model = rates.assets, rates.bonds, rates.model
        self.times = min(rates.times, returns.times, key=len)

    def paths(self, scenarios: range) -> Paths:
        rates, returns = (self._shortened(one.paths(scenarios)) for one in (self._rates, self._returns))
        equity = returns.equity * (returns.discount / rates.discount)
        return replace(rates, equity=equity, variance=returns.variance)

    def _shortened(self, paths: Paths) -> Paths:
        series = ("equity", "discount", "variance", "short_rate", "rate_factor", "zero_yield", "par_yield")
        given = {name: values for name in series if (values := getattr(paths, name)) is not None}
        cut: dict[str, Any] = {name: values[..., : len(self.times), :] for name, values in given.items()}
        return replace(paths, times=self.times, **cut)
