"""All that a book's value at one date depends on."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from datetime import date
from functools import cached_property

import pandas as pd
import xarray as xr

from assets.funds.rules import Fund
from assets.general_account.portfolio import GeneralAccount
from assets.hedging.programme import HedgeProgramme
from esg.models.scenario_set import ScenarioSet
from esg.paths import Source
from esg.scenarios.cube import InMemory
from esg.scenarios.generators import Definition, Generator, generator_of
from liabilities.accounting.settings import MarketRiskBenefits
from liabilities.accounting.treaties import QuotaShare
from liabilities.capital.settings import ReserveRules, Solvency
from liabilities.engine.projection import check_source
from liabilities.inforce.book import Book, Projection, resolve
from liabilities.inputs import CUBE, with_model
from liabilities.mortality.basis import Mortality
from liabilities.products.product import Product


@dataclass(frozen=True, eq=False)
class Valuation:
    """The inputs of a valuation at one date: one end of a `rollforward`.

    Parameters
    ----------
    policies, products, funds, mortality, horizon_years, valuation_date
        As for `project`.
    scenarios : ScenarioSet, AcademySet or xarray.Dataset
        The definition of a scenario set, or a cube. A definition without `years` covers the policies.
    control_variates : bool, default False
        Whether a risk-neutral net cost is estimated with control variates.
    solvency : Solvency, optional
        If given, the technical provisions, own funds and capital requirement are valued too.
    reserves : ReserveRules, optional
        If given, the reserve and its capital are valued too, as by `statutory_reserves`.
    general_account, programme, pricing
        As for `statutory_reserves` and `solvency`. A change of `pricing` is one of assumptions.
    market_risk_benefits : MarketRiskBenefits, optional
        If given, these are rolled forward too, in FASB's lines.
    reinsurance : mapping of str to QuotaShare, optional
        Treaties. The reserve, the risk margin, own funds and the capital requirement are net of them.

    Examples
    --------
    >>> import assets, esg, liabilities, pandas as pd
    >>> market = esg.ScenarioSet(
    ...     measure="risk_neutral", count=256, rates=esg.ConstantRate(rate=0.03),
    ...     equity={"index": esg.BlackScholes(vol=0.2)},
    ... )
    >>> policies = pd.DataFrame(
    ...     [{"policy_id": "1", "product": "gmab", "fund": "equity", "account_value": 100, "term": 3}]
    ... )
    >>> opening = Valuation(
    ...     policies, market,
    ...     products={"gmab": liabilities.GuaranteedFund()}, funds={"equity": assets.FixedMix(weight=1)},
    ... )
    >>> opening.scenarios.count
    256
    """

    policies: pd.DataFrame
    scenarios: Definition | xr.Dataset | Source
    _: KW_ONLY
    products: Mapping[str, Product]
    funds: Mapping[str, Fund]
    mortality: Mortality | None = None
    horizon_years: float | None = None
    valuation_date: date | None = None
    control_variates: bool = False
    solvency: Solvency | None = None
    reserves: ReserveRules | None = None
    general_account: GeneralAccount | None = None
    programme: HedgeProgramme | None = None
    pricing: ScenarioSet | None = None
    market_risk_benefits: MarketRiskBenefits | None = None
    reinsurance: Mapping[str, QuotaShare] | None = None


@dataclass(frozen=True, eq=False)
class Resolved:
    """A valuation with its book and its scenarios, on which any measure can be computed."""

    inputs: Valuation

    @cached_property
    def market(self) -> Definition | Source:
        """The definition of the scenarios if they can be generated again, and otherwise their paths."""
        given = self.inputs.scenarios
        if not isinstance(given, xr.Dataset):
            return given
        source = with_model(InMemory(given, CUBE))
        return source.definition if isinstance(source, Generator) else source

    @cached_property
    def horizon_years(self) -> float | None:
        return self.inputs.horizon_years or getattr(self.market, "horizon_years", None)

    @cached_property
    def book(self) -> Book:
        return self.book_until(self.horizon_years)

    def book_until(self, horizon_years: float | None) -> Book:
        given = self.inputs
        projection = Projection(horizon_years=horizon_years, valuation_date=given.valuation_date)
        return resolve(given.policies, given.products, given.funds, given.mortality, projection)

    @cached_property
    def source(self) -> Source:
        source = self.market
        if isinstance(source, Definition):
            years = math.ceil(self.book.months / 12)
            source = generator_of(source if source.years else source.replace(years=years))
        check_source(self.book, source)
        return source
