"""The GMWB month with dynamic lapses, beside NumPy and C that are written for that one product.

All three start from the same scenarios, and must agree on every total by year and scenario and on each
policy's present values.
"""

import ctypes
import platform
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from assets.funds.prices import monthly_growth
from benchmarks.gmwb import EVERY_RIDER, FUND, GMWB, Sums, monthly
from benchmarks.numpy_month import with_numpy
from benchmarks.timing import Comparison, best_times, elapsed, scaled
from esg.arrays import Floats
from esg.core.parallel import spans
from esg.models.scenario_set import ScenarioSet
from esg.paths import Paths
from esg.simulation.simulate import Simulated
from liabilities.compiler.native import aligned_zeros
from liabilities.engine.projection import LANES, project_paths, scenarios_per_chunk
from liabilities.inforce.book import Book, resolve
from liabilities.outputs.totals import SUMS
from liabilities.products.kinds import Product


def against_numpy_and_c(size: float) -> Iterator[Comparison]:
    book = make_book(GMWB, scaled(200, size))
    paths = scenarios(1024, book).paths(range(1024))
    expected = with_tailcube(book, paths)
    with tempfile.TemporaryDirectory() as folder:
        peers = {
            "NumPy tuned to this product": partial(with_numpy, book, paths),
            "C for this product, -O3 -march=native": partial(with_c, compile_c(Path(folder)), book, paths),
        }
        for project in peers.values():
            for found, wanted in zip(project(), expected, strict=True):
                np.testing.assert_allclose(found, wanted, rtol=1e-8, atol=1e-5)
        ours, *times = best_times(partial(with_tailcube, book, paths), *peers.values())
    nanoseconds = 1e9 * ours / (book.cohorts["months"].sum() * 1024)
    note = f"ours takes {nanoseconds:.2f} ns for each policy, scenario and month"
    for peer, theirs in zip(peers, times, strict=True):
        yield Comparison("The GMWB month with dynamic lapses", peer, ours, theirs, note)


def book_shapes(size: float) -> Iterator[str]:
    """Time books of several shapes, including the funds' prices but not the scenarios' generation."""
    shapes = [
        ("GMWB", make_book(GMWB, scaled(1000, size)), 1024),
        ("All five riders", make_book(EVERY_RIDER, scaled(1000, size), term=30), 1024),
        ("GMWB", make_book(GMWB, 1), scaled(500_000, size)),
        ("GMWB", make_book(GMWB, scaled(100_000, size)), 100),
    ]
    for product, book, count in shapes:
        cost = f"{_cost(book, count):.2f} ns for each policy, scenario and month"
        yield f"{product}, a book of {len(book):,} on {count:,} scenarios: {cost}"


def _cost(book: Book, count: int) -> float:
    source = scenarios(count, book)
    seconds = 0.0
    project_paths(book.select([0]), source.paths(range(1)))
    for chunk in spans(count, scenarios_per_chunk(book, source)):
        seconds += elapsed(partial(project_paths, book, source.paths(chunk)))
    return 1e9 * seconds / (book.cohorts["months"].sum() * count)


def make_book(product: Product, count: int, **columns: float) -> Book:
    random = np.random.default_rng(1)
    policies = {
        "policy_id": np.arange(count),
        "product": "product",
        "fund": "fund",
        "sex": random.choice(["M", "F"], count),
        "age": random.uniform(55, 75, count),
        "account_value": random.uniform(5e4, 2e5, count),
        "duration_months": random.integers(0, 120, count),
    }
    return resolve(pd.DataFrame(policies | columns), {"product": product}, {"fund": FUND})


def scenarios(count: int, book: Book) -> Simulated:
    market = {
        "measure": "risk_neutral",
        "count": count,
        "years": book.months / 12,
        "rates": {"model": "vasicek", "initial": 0.02, "mean": 0.03, "speed": 0.3, "vol": 0.01},
        "equity": {"index": {"model": "black_scholes", "vol": 0.2}},
    }
    return Simulated(ScenarioSet.model_validate(market))


def with_tailcube(book: Book, paths: Paths) -> Sums:
    totals = project_paths(book, paths)
    return totals.sums[:, 0], totals.policies.present_values[:, :4]


def compile_c(folder: Path) -> ctypes.CDLL:
    source, library = Path(__file__).with_name("gmwb_month.c"), folder / "gmwb_month.so"
    flags = ["-O3", "-march=native", "-mprefer-vector-width=512", "-fno-trapping-math", "-shared", "-fPIC"]
    if platform.machine() != "x86_64":
        flags.remove("-mprefer-vector-width=512")
    subprocess.run(["cc", *flags, "-o", library, source, "-lm"], check=True)
    return ctypes.CDLL(str(library))


def with_c(library: ctypes.CDLL, book: Book, paths: Paths) -> Sums:
    blocks, years, cohorts = len(paths.scenarios) // LANES, (book.months + 11) // 12, book.cohorts

    def in_blocks(values: Floats) -> Floats:
        rows = aligned_zeros(blocks, len(values), LANES)
        rows[:] = values.reshape(-1, blocks, LANES).swapaxes(0, 1)
        return rows

    terms = [
        GMWB.me_fee,
        GMWB.guarantee_fee,
        GMWB.withdrawal_rate,
        GMWB.deferral_years,
        GMWB.rollup,
        FUND.fee,
    ]
    columns = (
        cohorts["account"],
        cohorts["age"][:, 0],
        cohorts["sex"][:, 0],
        cohorts["duration"],
        cohorts["months"],
    )
    deaths, lapse = monthly(book.tables.death_rates[..., 0]), monthly(GMWB.lapse)
    sums, present_values = aligned_zeros(blocks, years, len(SUMS), LANES), np.zeros((len(book), 4))
    arguments = [
        *(np.array(terms, float), np.rec.fromarrays(columns, formats="f8,i8,i8,i8,i8"), len(book)),
        *(deaths, deaths.shape[1], lapse, np.array(GMWB.surrender_charge), len(lapse)),
        *(in_blocks(monthly_growth(FUND, paths, book.months)), in_blocks(paths.discount[: book.months + 1])),
        *(blocks, book.months, sums, present_values),
    ]
    library.project(*(ctypes.c_long(one) if isinstance(one, int) else one.ctypes for one in arguments))
    return sums.transpose(2, 1, 0, 3).reshape(len(SUMS), years, -1), present_values
