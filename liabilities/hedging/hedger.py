"""A hedging programme, checked against a scenario set and fitted to a book."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from assets.hedging.instruments import check_instrument
from assets.hedging.programme import HedgeProgramme
from assets.hedging.trading import HedgePortfolio
from assets.hedging.valuation_dates import HedgeMarket
from esg.arrays import Floats
from esg.core.errors import InputError
from esg.core.parallel import Executor
from esg.models.scenario_set import ScenarioSet
from esg.paths import Paths, Source
from esg.simulation.simulate import Simulated
from liabilities.hedging.path_values import BookFit
from liabilities.hedging.segment_fit import fit_segment, pricing_model
from liabilities.hedging.state import Segment
from liabilities.inforce.book import Book
from liabilities.outputs.totals import Totals


@dataclass(frozen=True)
class Hedger:
    """A hedging programme, with the fitted greeks on which it trades."""

    book: Book
    programme: HedgeProgramme
    valuation: BookFit

    def portfolio(self, paths: Paths) -> HedgePortfolio:
        """The programme's instruments along these paths, on each index that the book's funds hold."""
        market = HedgeMarket.of(paths, self.book.months, self.programme.dates_per_year)
        held = sum(fit.segment.index_shares(paths.assets, market.rows) for fit in self.valuation.fits)
        return HedgePortfolio(self.programme, market, np.flatnonzero(held).tolist())

    def gains(self, paths: Paths, totals: Totals) -> Floats:
        """The whole book's hedge gains less transaction costs by month and scenario, discounted to time 0.

        `totals` is the result of `project_paths(book, paths, period=1)`.
        """
        portfolio = self.portfolio(paths)
        trades = portfolio.trade(self.valuation.evaluate(portfolio.market, totals=totals).greeks)
        return (trades.gains - trades.costs).reshape(self.book.months, -1, len(paths.scenarios)).sum(axis=1)


def hedging_model(programme: HedgeProgramme, source: Source) -> ScenarioSet:
    """The risk-neutral model in which the greeks are fitted. Refuse a programme that cannot run."""
    first = None if isinstance(source, Simulated) else source.paths(range(1))
    if (model := source.model) is None or (first and (first.variance is None or not first.has_model_state)):
        raise InputError("a hedge needs the model behind the scenarios, and external scenarios have none")
    if (steps := round(1 / source.times[1])) % programme.dates_per_year:
        raise InputError(
            f"hedge.rebalances_per_year is {programme.rebalances_per_year}, so steps_per_year must be a "
            f"multiple of that, not {steps}"
        )
    for greek, instrument in programme.legs.items():
        for asset, equity in model.risky_assets.items():
            try:
                check_instrument(instrument, model.rates, equity)
            except InputError as error:
                raise InputError(f"hedge.{greek} on {asset}: {error}") from None
    return pricing_model(model, 1)


def fit_hedger(book: Book, programme: HedgeProgramme, model: ScenarioSet, executor: Executor) -> Hedger:
    """Fit the value and greeks of each segment of the book in a `hedging_model`."""
    segments = [Segment.of(book, index) for index in range(len(book.segments))]
    fits = executor.run_stage(
        "Fitting value and greeks", partial(fit_segment, model, programme.fit_count), segments
    )
    return Hedger(book, programme, BookFit(list(fits), gamma=programme.gamma is not None))
