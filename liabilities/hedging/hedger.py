"""A hedging programme, checked against a scenario set and fitted to a book."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from assets.funds.formula import FormulaFund
from assets.hedging.instruments import check_instrument
from assets.hedging.programme import HedgeProgramme
from assets.hedging.trading import HedgePortfolio
from assets.hedging.valuation_dates import HedgeMarket
from esg.arrays import Floats
from esg.core.errors import InputError
from esg.core.parallel import Executor
from esg.models.scenario_set import ScenarioSet
from esg.paths import Paths, Source
from esg.pricing.variance import third_cumulant_rate
from esg.scenarios.model_state import model_of_assets
from esg.simulation.simulate import Simulated
from liabilities.engine.projection import check_source
from liabilities.hedging.cell_fit import fit_cell, pricing_model
from liabilities.hedging.cells import divide
from liabilities.hedging.path_values import BookFit
from liabilities.hedging.state import StateReader
from liabilities.inforce.book import Book


@dataclass(frozen=True)
class Hedger:
    """A hedging programme, with the model and the fitted greeks on which it trades."""

    book: Book
    programme: HedgeProgramme
    model: ScenarioSet
    valuation: BookFit

    def market(self, paths: Paths, per_year: int | None = None) -> HedgeMarket:
        return HedgeMarket.of(paths, self.book.months, per_year or self.programme.dates_per_year, self.model)

    def held_indices(self, market: HedgeMarket) -> list[int]:
        """The positions among the market's indices of those on which the book depends."""
        return np.flatnonzero(sum(fit.reader.index_shares(market) for fit in self.valuation.fits)).tolist()

    def portfolio(self, paths: Paths) -> HedgePortfolio:
        """The programme's instruments along these paths."""
        market = self.market(paths)
        return HedgePortfolio(self.programme, market, self.held_indices(market))

    def gains(self, paths: Paths) -> Floats:
        """The whole book's hedge gains less transaction costs by month and scenario, discounted to time 0."""
        portfolio = self.portfolio(paths)
        trades = portfolio.trade(self.valuation.evaluate(portfolio.market).greeks)
        return (trades.gains - trades.costs).reshape(self.book.months, -1, len(paths.scenarios)).sum(axis=1)


def has_own_model(source: Source) -> bool:
    """Whether the set has a model, and all of that model's state along its paths."""
    if source.model is None or isinstance(source, Simulated):
        return source.model is not None
    first = source.paths(range(1))
    return first.variance is not None and first.has_model_state


def hedging_model(
    book: Book, programme: HedgeProgramme, source: Source, pricing: ScenarioSet | None = None
) -> ScenarioSet:
    """The risk-neutral model in which the greeks are fitted. Refuse a programme that cannot run."""
    if pricing is None and not has_own_model(source):
        raise InputError(
            "a hedge needs the model behind the scenarios, and external and Academy scenarios have none. "
            "Give the hedge a risk-neutral set as its pricing"
        )
    if (steps := round(1 / source.times[1])) % programme.dates_per_year:
        raise InputError(
            f"hedge.rebalances_per_year is {programme.rebalances_per_year}, so steps_per_year must be a "
            f"multiple of that, not {steps}"
        )
    if pricing is None:
        assert source.model is not None
        model = source.model.model_copy(update={"bonds": dict(source.bonds) or None})
    else:
        model = model_of_assets(pricing, source, _assets_read(book, source.assets))
    for greek, instrument in programme.legs.items():
        for asset, equity in model.risky_assets.items():
            try:
                if asset not in (model.bonds or ()):
                    check_instrument(instrument, model.rates, equity)
            except InputError as error:
                raise InputError(f"hedge.{greek} on {asset}: {error}") from None
    model = pricing_model(model, 1)
    if pricing is not None:
        check_source(book, Simulated(model.replace(years=book.months / 12)))
    return model


def fit_hedger(book: Book, programme: HedgeProgramme, model: ScenarioSet, executor: Executor) -> Hedger:
    """Fit the value and greeks of each cell of the book in a `hedging_model`."""
    readers = [StateReader(cell, programme.basis) for cell in divide(book)]
    fits = executor.run_stage(
        "Fitting value and greeks", partial(fit_cell, model, programme.fit_count), readers
    )
    is_skewed = any(third_cumulant_rate(asset, 1, 1) for asset in model.risky_assets.values())
    return Hedger(book, programme, model, BookFit(list(fits), gamma=is_skewed or programme.gamma is not None))


def _assets_read(book: Book, assets: tuple[str, ...]) -> set[str]:
    """The assets that the book's funds hold, or that its formulas read."""
    names = {
        name
        for fund in book.funds.values()
        for name in fund.asset_names or (assets if isinstance(fund, FormulaFund) else assets[:1])
    }
    inputs = (name for variant in book.variants for name in variant.program.loop.names("path"))
    return names | {name[1] for name in inputs if name[0] == "index_growth"}
