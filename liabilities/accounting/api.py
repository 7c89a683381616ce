"""Market risk benefits and reinsurance, in memory."""

from collections.abc import Mapping
from datetime import date

import pandas as pd
import xarray as xr

from assets.funds.rules import Fund
from esg.core.arguments import checking_types
from liabilities.accounting.benefits import Benefits, fair_values
from liabilities.accounting.reinsurance import reinsured_costs
from liabilities.accounting.settings import MarketRiskBenefits
from liabilities.accounting.treaties import QuotaShare, check_treaties
from liabilities.inputs import prepare
from liabilities.mortality.basis import Mortality
from liabilities.products.product import Product
from liabilities.risk.revaluation import require_risk_neutral, warn_of_horizon


@checking_types
def market_risk_benefits(
    policies: pd.DataFrame,
    cube: xr.Dataset,
    *,
    products: Mapping[str, Product],
    funds: Mapping[str, Fund],
    settings: MarketRiskBenefits | None = None,
    mortality: Mortality | None = None,
    horizon_years: float | None = None,
    valuation_date: date | None = None,
    threads: int | None = None,
    reinsurance: Mapping[str, QuotaShare] | None = None,
) -> xr.Dataset:
    """Value each policy's guarantees as a market risk benefit: claims less the fees attributed to them.

    Parameters
    ----------
    policies
        As for `project`, with `attributed_fee_ratio` and `issue_credit_spread`. A blank ratio is solved, with
        a warning, if the policy is within the settings' `new_business_months`, and is otherwise refused.
    cube
        Risk-neutral scenarios.
    settings
        The own-credit spread, and which fees and products count.
    products, funds, mortality, horizon_years, valuation_date, threads
        As for `project`.
    reinsurance
        Quota shares by name. They add `ceded_fair_value` and `retained_fair_value`; the rest stays gross.

    Returns
    -------
    xarray.Dataset
        By `line`: `fair_value`, `liabilities`, `assets`, `pv_claims`, `pv_attributed_fees`, `own_credit` and
        `before_own_credit`. By `policy`: `policy_fair_value`, `attributed_fee_ratio`, `ratio_source` and
        `issue_credit_spread`. Each amount has a `_std_error`.

    Examples
    --------
    >>> import assets, esg, liabilities, pandas as pd
    >>> market = esg.ScenarioSet(
    ...     measure="risk_neutral", count=256, years=3, rates=esg.ConstantRate(rate=0.03),
    ...     equity={"index": esg.BlackScholes(vol=0.2)},
    ... )
    >>> policy = {"policy_id": "1", "product": "gmab", "fund": "equity", "account_value": 100, "term": 3}
    >>> values = market_risk_benefits(
    ...     pd.DataFrame([policy | {"attributed_fee_ratio": 0.6}]), esg.generate(market),
    ...     products={"gmab": liabilities.GuaranteedFund()}, funds={"equity": assets.FixedMix(weight=1)},
    ...     settings=MarketRiskBenefits(fees="guarantee"),
    ... )
    >>> float(values["assets"].sel(line="gmab"))
    0.0
    """
    book, source, executor = prepare(
        policies, cube, products, funds, mortality, horizon_years, valuation_date, threads
    )
    require_risk_neutral(source, "market_risk_benefits")
    warn_of_horizon(book, "the market risk benefits")
    check_treaties(book, reinsurance)
    benefits = Benefits.read(book, policies, products, settings or MarketRiskBenefits())
    return fair_values(benefits, source, executor.map, reinsurance)


@checking_types
def reinsure(
    policies: pd.DataFrame,
    cube: xr.Dataset,
    *,
    products: Mapping[str, Product],
    funds: Mapping[str, Fund],
    reinsurance: Mapping[str, QuotaShare],
    mortality: Mortality | None = None,
    horizon_years: float | None = None,
    valuation_date: date | None = None,
    threads: int | None = None,
) -> xr.Dataset:
    """Value claims and fees gross, ceded and net of quota shares.

    Parameters
    ----------
    policies, cube, products, funds, mortality, horizon_years, valuation_date, threads
        As for `project`.
    reinsurance
        The treaties by name. Each takes its share of the gross claims, so their shares add up.

    Returns
    -------
    xarray.Dataset
        `pv_claims`, `pv_fees`, `net_cost`, `cte70`, `cte98` and `shortfall_probability` by `basis` and
        `line`, each with a `_std_error`. Ceded fees are the premium. Control variates are not used.

    Examples
    --------
    >>> import assets, esg, liabilities, pandas as pd
    >>> market = esg.ScenarioSet(
    ...     measure="risk_neutral", count=256, years=3, rates=esg.ConstantRate(rate=0.03),
    ...     equity={"index": esg.BlackScholes(vol=0.2)},
    ... )
    >>> policy = {"policy_id": "1", "product": "gmab", "fund": "equity", "account_value": 100, "term": 3}
    >>> figures = reinsure(
    ...     pd.DataFrame([policy]), esg.generate(market),
    ...     products={"gmab": liabilities.GuaranteedFund()}, funds={"equity": assets.FixedMix(weight=1)},
    ...     reinsurance={"half": QuotaShare(share=0.5)},
    ... )
    >>> gross, ceded, net = figures["net_cost"].sel(line="gmab")
    >>> round(float(net / gross), 6)
    0.5
    """
    book, source, executor = prepare(
        policies, cube, products, funds, mortality, horizon_years, valuation_date, threads
    )
    check_treaties(book, reinsurance)
    warn_of_horizon(book, "the figures of reinsurance")
    return reinsured_costs(book, source, reinsurance, executor.map)
