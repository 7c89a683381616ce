"""The greeks of a book's cost, by product and by policy."""

from collections.abc import Mapping
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from assets.funds.rules import Fund
from esg.arrays import Floats
from esg.core.arguments import checking_types
from esg.core.errors import warn
from esg.core.parallel import Executor
from esg.core.variables import Variable
from esg.paths import Source
from liabilities.accounting.treaties import QuotaShare, Treaties, check_treaties, net_of, on_basis
from liabilities.inforce.book import Book
from liabilities.inputs import CUBE, prepare
from liabilities.mortality.basis import Mortality
from liabilities.products.kinds import Product
from liabilities.risk.bumps import bumps_of
from liabilities.risk.greek_methods import NOT_RANDOM, Methods
from liabilities.risk.greek_tasks import BY_POLICY, COST, GreekTasks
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

_NO_VEGA = "external or edited scenarios cannot be simulated again at another volatility"
_BY_INDEX = ("index", "line")
_BY_KEY_RATE = ("key_rate", "line")
_FIGURES = (
    Variable("net_cost", ("line",), "money", "Net cost", "The mean present value of claims less fees"),
    Variable("delta", ("line",), "money", "Delta", "The change in cost if all equity jumps by 1%"),
    Variable("gamma", ("line",), "money", "Gamma", "The change in delta if all equity jumps by 1%"),
    Variable("vega", ("line",), "money", "Vega", "The change in cost for a point of equity volatility"),
    Variable("rho", ("line",), "money", "Rho", "The change in cost for 1 bp on every rate"),
    Variable("lapse_sensitivity", ("line",), "money", "Lapses", "The change in cost for 1% more lapses"),
    Variable(
        "mortality_sensitivity", ("line",), "money", "Mortality", "The change in cost for 1% more deaths"
    ),
    Variable("index_delta", _BY_INDEX, "money", "Delta", "The change in cost if one index jumps by 1%"),
    Variable("index_gamma", _BY_INDEX, "money", "Gamma", "The change in an index's delta if it jumps by 1%"),
    Variable("key_rate_rho", _BY_KEY_RATE, "money", "Rho", "The part of rho from spot rates near a maturity"),
)
_BY_POLICY = [
    Variable(f"policy_{name}", ("policy",), "money", name.title(), f"The policy's part of {name}")
    for name in BY_POLICY
]
_TOTAL_COST = Variable("total_cost", ("line",), "money", "Total", "Net cost plus expenses, less charges")
_BUMPED = Variable("bumped", ("line",), "text", "Bumped", "Why bumps replaced the adjoint method, if so")
_POLICY = Variable("policy", ("policy",), "text", "Policy", "The policy's identifier")
_INDEX = Variable("index", ("index",), "text", "Index", "An equity index that the book depends on")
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
    reinsurance: Mapping[str, QuotaShare] | None = None,
) -> xr.Dataset:
    """Compute the sensitivities of net cost to equity, volatility, interest, lapses and mortality.

    Net cost is the present value of claims less guarantee fees, so a positive greek is a loss. All but gamma
    come from one backward pass through the products' formulas. A product that cannot be differentiated
    soundly is bumped instead, with a warning.

    Parameters
    ----------
    policies, products, funds, mortality, horizon_years, valuation_date, threads
        As for `project`.
    cube : xarray.Dataset
        Risk-neutral scenarios. Vega needs a cube from `esg.generate` that has not been sliced or edited. With
        any other cube vega is NaN, and a warning says why.
    settings : Greeks, optional
        The method, the basis, the key rates, and the durations of assets that hold bonds.
    reinsurance : mapping of str to QuotaShare, optional
        Treaties, which add `ceded_delta`, `retained_delta` and so on by `line`. The rest stays gross.

    Returns
    -------
    xarray.Dataset
        Amounts of money by `line`, which is each product and then "Whole book": `net_cost`, `delta` and
        `gamma` for a 1% jump in equity, `vega` for one point of volatility, and `rho` for one basis point.
        `lapse_sensitivity` and `mortality_sensitivity` are for rates 1.01 times as high. `index_delta` and
        `index_gamma` are also by `index`, and `key_rate_rho` by `key_rate`. `policy_delta`, `policy_vega` and
        `policy_rho` are by `policy`. Each has a standard error, such as `delta_std_error`. `bumped` says why
        a product was bumped, and on the total basis there is `total_cost`.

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
    check_treaties(book, reinsurance)
    result = compute_greeks(book, source, settings, executor, CUBE, reinsurance)
    if "no_vega" in result.attrs:
        warn(f"there is no vega, since {_NO_VEGA}")
    return result


def compute_greeks(
    book: Book,
    source: Source,
    settings: Greeks,
    executor: Executor,
    place: str,
    treaties: Treaties | None = None,
) -> xr.Dataset:
    """Compute the greeks on the scenario set that messages call `place`."""
    indices = equity_indices(book, source, settings.bonds, place)
    bumps, stage = bumps_of(source, indices, settings), f"Greeks on {place.removeprefix('scenarios.')}"

    def differentiate(book: Book, stage: str) -> tuple[dict[str, Floats], Floats, dict[str, str]]:
        methods = Methods(GreekTasks(book, source, bumps, settings.basis), executor, stage, place)
        reasons: dict[str, str] = {}
        if settings.method == "bump":
            samples = methods.run("bump")
        else:
            samples, reasons = methods.adjoint_or_bumps(settings.gamma)
        found = {
            name: one
            for name, one in samples.by_product.items()
            if settings.gamma or not name.startswith("gamma")
        }
        found["net_cost"] = found[COST]
        if settings.basis == "total":
            found["net_cost"] = Revaluer(executor.map, lambda count: None, place).net_costs(book, source)
        return found, samples.by_policy, reasons

    found, by_policy, reasons = differentiate(book, stage)
    for product, reason in reasons.items():
        if reason != NOT_RANDOM:
            warn(f"{place}: the greeks of {product} come from bumps, which are slower, since {reason}")

    variables = lines(book) | _INDEX.of(indices) | _KEY_RATE.of(np.array(settings.key_rates, float))
    variables |= _estimates(found, indices, len(settings.key_rates), source)
    if treaties:
        net = differentiate(net_of(book, treaties), f"{stage}, net of reinsurance")[0]
        for basis, part in (("ceded", {name: found[name] - net[name] for name in net}), ("retained", net)):
            variables |= on_basis(basis, _estimates(part, indices, len(settings.key_rates), source))
    if settings.basis == "total":
        variables |= estimated(_TOTAL_COST, by_line(found[COST], source))
    for column, (name, variable) in enumerate(zip(BY_POLICY, _BY_POLICY, strict=True)):
        variables |= estimated(variable, by_policy[..., column] * (1 if name in found else np.nan))
    variables |= _BUMPED.of([*(reasons.get(product, "") for product in book.products), ""])
    attrs = {"method": settings.method, "basis": settings.basis}
    return xr.Dataset(
        variables | _POLICY.of(book.policy_ids),
        attrs=attrs if "vega" in found else attrs | {"no_vega": _NO_VEGA},
    )


def _estimates(
    found: dict[str, Floats], indices: list[str], key_rates: int, source: Source
) -> dict[str, xr.Variable]:
    """Label the means and standard errors of _FIGURES. What was not computed is NaN."""
    missing = np.full_like(found[COST], np.nan)

    def estimate(name: str) -> Floats:
        return by_line(found.get(name, missing), source)

    def by_index(name: str) -> list[Floats]:
        return [estimate(f"{name}.{index}" if len(indices) > 1 else name) for index in indices]

    cumulative = [*(found[f"rho.{count}"] for count in range(1, key_rates)), found["rho"]][:key_rates]
    by_key_rate = [by_line(rho - before, source) for before, rho in pairwise([0 * found["rho"], *cumulative])]
    figures = (
        *map(estimate, ("net_cost", "delta", "gamma", "vega", "rho", "lapse", "mortality")),
        *(
            np.reshape(one, (-1, 2, len(missing) + 1))
            for one in (by_index("delta"), by_index("gamma"), by_key_rate)
        ),
    )
    variables: dict[str, xr.Variable] = {}
    for variable, estimates in zip(_FIGURES, figures, strict=True):
        variables |= estimated(variable, estimates)
    return variables
