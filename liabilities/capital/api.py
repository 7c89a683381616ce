"""The balance sheet, statutory reserves and Solvency II measures, in memory."""

import json
from collections.abc import Mapping
from datetime import date

import pandas as pd
import xarray as xr

from assets.funds.rules import Fund
from assets.general_account.portfolio import GeneralAccount, check_account
from assets.hedging.programme import HedgeProgramme
from esg.core.arguments import checking_types
from esg.core.errors import warn
from esg.models.scenario_set import ScenarioSet
from liabilities.accounting.treaties import QuotaShare, check_treaties
from liabilities.capital.balance_sheets import project_balance_sheet
from liabilities.capital.settings import ReserveRules, Solvency
from liabilities.capital.solvency_assessment import assess_solvency
from liabilities.capital.solvency_checks import check_solvency
from liabilities.capital.statutory import calculate_reserves, reinsured_reserves
from liabilities.hedging.hedger import fit_hedger, hedging_model
from liabilities.inforce.book import Book
from liabilities.inputs import CUBE, prepare, pricing_set
from liabilities.mortality.basis import Mortality
from liabilities.products.kinds import Product
from liabilities.risk.revaluation import require_risk_neutral, warn_of_horizon


@checking_types
def balance_sheet(
    policies: pd.DataFrame,
    cube: xr.Dataset,
    *,
    products: Mapping[str, Product],
    funds: Mapping[str, Fund],
    general_account: GeneralAccount,
    mortality: Mortality | None = None,
    horizon_years: float | None = None,
    valuation_date: date | None = None,
    threads: int | None = None,
    pricing: ScenarioSet | None = None,
    reinsurance: Mapping[str, QuotaShare] | None = None,
) -> xr.Dataset:
    """Project the general account's assets and the book's liabilities to each year end of each scenario.

    Liabilities are expected future claims and expenses less fees and charges, under the cube's measure and
    discounted at the short rate. They are estimated by least-squares Monte Carlo, to avoid look-ahead bias.
    With fewer than 100 scenarios they are NaN after time 0.

    Parameters
    ----------
    policies, products, funds, mortality, horizon_years, valuation_date, threads
        As for `project`.
    cube
        The scenarios. At most the first 50,000 are used.
    general_account
        The opening cash and bonds, and the investment strategy.
    pricing
        A risk-neutral `esg.ScenarioSet`, whose rate model prices the bonds if
        `cube` has neither a rate model nor yields.
    reinsurance
        Quota shares by name. All figures are net of them.

    Returns
    -------
    xarray.Dataset
        The variables that a run stores for `[general_account]`: `assets`, `liabilities` and the realised
        `later_outgo` by `year_end` and `scenario`, and `pv_outgo` and `pv_income` with rates shifted ±10 bp.

    Examples
    --------
    >>> import assets, esg, liabilities, pandas as pd
    >>> market = esg.ScenarioSet(
    ...     measure="real_world", count=256, years=3, rates=esg.ConstantRate(rate=0.03),
    ...     equity={"index": esg.BlackScholes(vol=0.2, drift=0.06)},
    ... )
    >>> cube = esg.generate(market)
    >>> policies = pd.DataFrame(
    ...     [{"policy_id": "1", "product": "gmab", "fund": "equity", "account_value": 100, "term": 3}]
    ... )
    >>> terms = {
    ...     "products": {"gmab": liabilities.GuaranteedFund()},
    ...     "funds": {"equity": assets.FixedMix(weight=1)},
    ... }
    >>> result = balance_sheet(policies, cube, **terms, general_account=assets.GeneralAccount(cash=10))
    >>> round(float(result["assets"].sel(year_end=1).mean()), 2)
    10.3
    """
    book, source, executor = prepare(
        policies, cube, products, funds, mortality, horizon_years, valuation_date, threads
    )
    check_treaties(book, reinsurance)
    model = pricing_set(pricing, general_account.pricing)
    check_account(general_account, source, model)
    return project_balance_sheet(book, source, general_account, executor, CUBE, model, reinsurance)


@checking_types
def statutory_reserves(
    policies: pd.DataFrame,
    cube: xr.Dataset,
    *,
    products: Mapping[str, Product],
    funds: Mapping[str, Fund],
    general_account: GeneralAccount | None = None,
    rules: ReserveRules | None = None,
    programme: HedgeProgramme | None = None,
    mortality: Mortality | None = None,
    horizon_years: float | None = None,
    valuation_date: date | None = None,
    threads: int | None = None,
    pricing: ScenarioSet | None = None,
    reinsurance: Mapping[str, QuotaShare] | None = None,
) -> xr.Dataset:
    """Calculate a reserve and capital in the manner of VM-21 and C-3. No compliance is claimed.

    A scenario's reserve is the amount of starting assets that just leaves no deficiency at any year end, and
    at least the cash surrender value. It includes the policyholders' accounts. The reserve is the CTE 70
    of the scenario reserves, and capital is 25% of the excess of their CTE 98 over the reserve.

    Parameters
    ----------
    policies, products, funds, mortality, horizon_years, valuation_date, threads
        As for `project`.
    cube
        Real-world scenarios. Risk-neutral ones are accepted with a warning.
    general_account
        The insurer's bonds and investment strategy; its `cash` has no effect on the reserve. By default it
        holds only cash.
    rules
        The error factor, which limits the credit for a hedge.
    programme
        A hedge whose gains and costs go through the general account. By default there is none.
    pricing
        A risk-neutral `esg.ScenarioSet`, in whose model the hedger works. It
        also prices the bonds if `cube` has neither a rate model nor yields.
    reinsurance
        Quota shares by name. The figures are net of them, beside `gross_cte70`, `ceded_cte70` and so on.

    Returns
    -------
    xarray.Dataset
        The variables that a run stores for `[reserves]`: `scenario_reserve`, and `cte70`, `cte98` and
        `capital` with their `_std_error`, by `basis` ("unhedged" and, with a hedge, "hedged" and "blended").

    Examples
    --------
    >>> import assets, esg, liabilities, pandas as pd
    >>> market = esg.ScenarioSet(
    ...     measure="real_world", count=256, years=3, rates=esg.ConstantRate(rate=0.03),
    ...     equity={"index": esg.BlackScholes(vol=0.2, drift=0.06)},
    ... )
    >>> cube = esg.generate(market)
    >>> policies = pd.DataFrame(
    ...     [{"policy_id": "1", "product": "gmab", "fund": "equity", "account_value": 100, "term": 3}]
    ... )
    >>> terms = {
    ...     "products": {"gmab": liabilities.GuaranteedFund()},
    ...     "funds": {"equity": assets.FixedMix(weight=1)},
    ... }
    >>> result = statutory_reserves(policies, cube, **terms).sel(basis="unhedged")
    >>> bool(result["surrender_value"] < result["cte70"] < result["cte98"])
    True
    """
    book, source, executor = prepare(
        policies, cube, products, funds, mortality, horizon_years, valuation_date, threads
    )
    check_treaties(book, reinsurance)
    account = general_account or GeneralAccount()
    rules = rules or ReserveRules()
    model = pricing_set(pricing, account.pricing, programme.pricing if programme else None)
    check_account(account, source, model)
    warn_of_horizon(book, "the reserves")
    if source.measure != "real_world":
        warn("the cube is not real-world, so the reserves use risk-neutral scenarios")
    if "error_factor" in rules.model_fields_set and programme is None:
        warn("error_factor has no effect without a hedging programme")

    def reserves_of(book: Book) -> xr.Dataset:
        hedger = None
        if programme:
            hedger = fit_hedger(book, programme, hedging_model(book, programme, source, model), executor)
        return calculate_reserves(book, source, account, rules, hedger, executor, CUBE, model)

    return reinsured_reserves(book, reinsurance, rules, source, reserves_of)


@checking_types
def solvency(
    policies: pd.DataFrame,
    cube: xr.Dataset,
    *,
    products: Mapping[str, Product],
    funds: Mapping[str, Fund],
    settings: Solvency | None = None,
    mortality: Mortality | None = None,
    horizon_years: float | None = None,
    valuation_date: date | None = None,
    threads: int | None = None,
    general_account: GeneralAccount | None = None,
    reinsurance: Mapping[str, QuotaShare] | None = None,
) -> xr.Dataset:
    """Calculate technical provisions, own funds and the capital requirement in the manner of Solvency II.

    A shock's loss is the increase in the non-unit provision, on the same random numbers. Several risk
    modules, tax and management actions are excluded, and no compliance is claimed.

    Parameters
    ----------
    policies, products, funds, mortality, horizon_years, valuation_date, threads
        As for `project`.
    cube
        Risk-neutral scenarios.
    settings
        The rules, the shocks and the insurer's own assets. The default rules are those of 2016.
    general_account
        The insurer's cash and bonds, unless `settings.assets` gives them.
    reinsurance
        Quota shares by name. The best estimate stays gross, beside `recoverables`. Losses, charges, the risk
        margin and own funds are net, beside `gross_scr`, `ceded_scr` and so on.

    Returns
    -------
    xarray.Dataset
        The variables that a run stores for `[solvency]`, by `line` (each product, then the whole book):
        `unit_provision`, `non_unit_provision`, `best_estimate`, `certainty_equivalent`, `time_value`,
        `risk_margin`, `technical_provisions`, `loss` by `shock` and `charge` by `risk`. With the insurer's
        own assets: `own_funds_loss` by `shock`, `scr_charge` by `risk`, `own_funds`, `basic_scr`,
        `operational_risk`, `scr` and `solvency_ratio`. Each Monte Carlo estimate has a `_std_error`. With
        `compare_rules`, the other rules' figures have names that start with `compared_`.

    Examples
    --------
    >>> import assets, esg, liabilities, pandas as pd
    >>> market = esg.ScenarioSet(
    ...     measure="risk_neutral", count=256, years=3, rates=esg.ConstantRate(rate=0.03),
    ...     equity={"index": esg.BlackScholes(vol=0.2)},
    ... )
    >>> cube = esg.generate(market)
    >>> policies = pd.DataFrame(
    ...     [{"policy_id": "1", "product": "gmab", "fund": "equity", "account_value": 100, "term": 3}]
    ... )
    >>> terms = {
    ...     "products": {"gmab": liabilities.GuaranteedFund()},
    ...     "funds": {"equity": assets.FixedMix(weight=1)},
    ... }
    >>> result = solvency(policies, cube, **terms).sel(line="gmab")
    >>> bool(result["charge"].sel(risk="total") > result["time_value"] > 0)
    True
    """
    book, source, executor = prepare(
        policies, cube, products, funds, mortality, horizon_years, valuation_date, threads
    )
    check_treaties(book, reinsurance)
    settings = (settings or Solvency()).with_account(general_account)
    require_risk_neutral(source, "solvency")
    warnings = check_solvency(book, [source], settings, valuation_date)
    result = assess_solvency(book, source, products, settings, executor, CUBE, treaties=reinsurance)
    return result.assign_attrs(warnings=json.dumps(warnings))
