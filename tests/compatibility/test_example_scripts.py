"""Users copy the example scripts, so what the release's scripts use stays, and today's use public names."""

import ast
import importlib
import inspect
from operator import attrgetter
from pathlib import Path

import pytest

PACKAGES = ("esg", "assets", "liabilities", "reports", "runs")
SCRIPTS = sorted((Path(__file__).parents[2] / "examples").glob("*.py"))

# What the first release's scripts import. For a function or a plain class, the leading parameters follow.
RELEASED = {
    "assets.cppi.contract": ["CppiGuarantee", "price_cppi contract"],
    "assets.fund_option.contract": ["FundOption.fund_grid self maturities", "price_fund_option contract"],
    "assets.fund_option.laguerre": ["Laguerre", "projection_error fund basis"],
    "assets.fund_option.simulation": ["FundModel contract times", "FundModel.run self paths"],
    "assets.fund_option.tables": [
        "fund_surface contract",
        "fund_vega contract",
        "insurance_cost contract",
        "return_statistics contract",
    ],
    "assets.funds.kernels": ["capped_exposure variance target cap lag"],
    "assets.funds.rules": ["TargetVol"],
    "assets.worst_case.contract": ["WorstCase", "price_worst_case contract"],
    "esg.arrays": ["Floats"],
    "esg.estimate": ["mean_and_error samples"],
    "esg.models.equity": ["BlackScholes", "Heston", "Merton", "Svjd"],
    "esg.models.rates": ["ConstantRate", "Vasicek"],
    "esg.paths": ["Paths scenarios times assets equity discount variance"],
    "esg.pricing.black": ["black_price"],
    "esg.pricing.transform": [
        "model_vols strikes maturity rates equity",
        "option_prices option strikes maturity rates equity",
    ],
    "esg.simulation.monte_carlo": [
        "MonteCarlo.grid self dates",
        "MonteCarlo.source self rates equity times measure",
        "sample source payoff",
    ],
    "liabilities.mortality.fit": ["fit_forces ages forces"],
    "liabilities.mortality.laws": [
        "NORWAY_2018",
        "NORWAY_AGES",
        "NORWAY_DEATHS",
        "GompertzMakeham.force self age",
    ],
    "liabilities.unit_linked.contract": ["UnitLinked", "price_unit_linked contract"],
    "liabilities.unit_linked.policy": ["MarkovPolicy", "Payment", "Transition"],
    "liabilities.unit_linked.reserves": ["reserves policy rates equity time spot"],
    "reports.tables": ["Chart", "TableSheet", "write_tables"],
}


@pytest.mark.parametrize("module", RELEASED)
def test_what_the_released_scripts_import_is_still_there(module):
    for name, *parameters in map(str.split, RELEASED[module]):
        found = attrgetter(name)(importlib.import_module(module))
        if parameters:
            assert list(inspect.signature(found).parameters)[: len(parameters)] == parameters, name


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.name)
def test_the_examples_import_public_names_only(script):
    imported = []
    for node in ast.walk(ast.parse(script.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            imported += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
    public = {
        f"{package}.{name}" for package in PACKAGES for name in importlib.import_module(package).__all__
    }
    ours = {name for name in imported if name.split(".")[0] in PACKAGES}
    assert ours
    assert ours - public - set(PACKAGES) == set()
