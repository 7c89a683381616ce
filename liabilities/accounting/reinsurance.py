"""Claims, fees and net cost: gross, ceded and net of reinsurance."""

import numpy as np
import xarray as xr

from esg.arrays import Floats
from esg.core.parallel import Mapper
from esg.core.variables import Variable
from esg.estimate import cte_and_error, cte_terms, mean_and_error
from esg.paths import Source
from liabilities.accounting.treaties import Treaties, net_of
from liabilities.engine.tasks import claims_and_fees, finite
from liabilities.inforce.book import Book
from liabilities.risk.revaluation import estimated, lines

_LEVELS = (0.7, 0.98)
_BASIS = Variable("basis", ("basis",), "text", "Basis", "Gross, ceded, and net, which is gross less ceded")
_FIGURES = tuple(
    Variable(name, ("basis", "line"), "money", heading, meaning)
    for name, heading, meaning in (
        ("pv_claims", "PV of claims", "The mean present value of claims. Those ceded are the recoveries"),
        ("pv_fees", "PV of fees", "That of guarantee fees. Those ceded are the reinsurance premium"),
        ("net_cost", "Net cost", "Claims less fees"),
        ("cte70", "CTE 70 of net cost", "The mean of the worst 30%. That ceded is gross less net"),
        ("cte98", "CTE 98 of net cost", "The mean of the worst 2%. That ceded is gross less net"),
    )
)
_SHORTFALL = Variable(
    "shortfall_probability",
    ("basis", "line"),
    "share",
    "Probability that fees fall short",
    "The share of scenarios with a positive net cost, gross and net",
)


def reinsured_costs(book: Book, source: Source, treaties: Treaties, mapper: Mapper) -> xr.Dataset:
    """Project the book with and without the treaties, on the same scenarios."""
    gross, net = (_flows_by_line(one, source, mapper) for one in (book, net_of(book, treaties)))
    samples = [_bases(before, after) for before, after in zip(gross, net, strict=True)]
    costs = [claims - fees for claims, fees in (gross, net)]
    samples.append(_bases(*costs))
    estimates = [np.stack(mean_and_error(one, source.batch), axis=1) for one in samples]
    for level in _LEVELS:
        tails = _bases(*(np.array([cte_terms(line, level) for line in one]) for one in costs))
        estimates.append(np.stack(mean_and_error(tails, source.batch), axis=1))
        if np.isnan(cte_and_error(costs[0][-1], level, source.batch)[1]):  # too few scenarios in the tail
            estimates[-1][:, 1] = np.nan
    variables = _BASIS.of(["gross", "ceded", "net"]) | lines(book)
    for variable, estimate in zip(_FIGURES, estimates, strict=True):
        variables |= estimated(variable, estimate)
    falls_short = np.array([costs[0] > 0, np.zeros_like(costs[0]), costs[1] > 0], float)
    shortfall = np.stack(mean_and_error(falls_short, source.batch), axis=1)
    shortfall[1] = np.nan  # A probability has no ceded part.
    return xr.Dataset(variables | estimated(_SHORTFALL, shortfall))


def _flows_by_line(book: Book, source: Source, mapper: Mapper) -> Floats:
    """Present values as ((claims, fees), line, scenario)."""
    flows = finite(claims_and_fees(book, source, mapper, lambda tasks: None), "reinsurance")
    return np.vstack([flows, flows.sum(axis=0, keepdims=True)]).swapaxes(0, 1)


def _bases(gross: Floats, net: Floats) -> Floats:
    return np.array([gross, gross - net, net])
