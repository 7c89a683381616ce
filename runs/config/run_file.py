"""The run file: its tables, validated."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from assets.funds.rules import Fund
from assets.general_account.portfolio import GeneralAccount
from assets.hedging.programme import HedgeProgramme
from esg.core.errors import InputError
from esg.core.spec import Spec
from esg.models.scenario_set import ScenarioSet
from liabilities.capital.settings import Solvency
from liabilities.capital.statutory import Reserves
from liabilities.inforce.book import Projection
from liabilities.products.kinds import Product
from liabilities.risk.settings import Greeks, Stress
from runs.config.input_files import InputFile
from runs.config.scenario_tables import read_set
from runs.readers.formats.documents import located, read_toml, validated
from runs.readers.policies.fund_map import FundMap, read_fund_map
from runs.readers.policies.policy_file import PolicyFile
from runs.readers.scenarios.external import ScenarioFile


class Tables(Spec):
    """Everything that a run file may hold. Plain dictionaries are validated by their own readers."""

    scenarios: Annotated[dict[str, dict[str, Any]], Field(min_length=1)]
    funds: dict[str, Fund] = Field(default_factory=dict)
    fund_map: FundMap | None = None
    products: dict[str, Product] = Field(default_factory=dict)
    mortality: dict[str, Any] = Field(default_factory=dict)
    policies: PolicyFile | None = None
    projection: Projection = Field(default_factory=Projection)
    greeks: Greeks = Field(default_factory=Greeks)
    hedge: HedgeProgramme = Field(default_factory=HedgeProgramme)
    stresses: dict[str, Stress] = Field(default_factory=dict)
    solvency: Solvency = Field(default_factory=Solvency)
    general_account: GeneralAccount = Field(default_factory=GeneralAccount)
    reserves: Reserves = Field(default_factory=Reserves)
    price: dict[str, Any] = Field(default_factory=dict)


@dataclass(frozen=True)
class RunFile:
    path: Path
    tables: Tables
    sets: dict[str, ScenarioSet | ScenarioFile]
    set_inputs: dict[str, list[InputFile]]
    funds: dict[str, Fund]


def read_run_file(path: Path | str) -> RunFile:
    path = Path(path)
    return run_file_of(read_toml(path), path)


def run_file_of(document: dict[str, Any], path: Path) -> RunFile:
    tables: Tables = validated(Tables, document, path)
    sets, set_inputs = {}, {}
    for name in tables.scenarios:
        sets[name], set_inputs[name] = read_set(name, tables.scenarios, path)
    mapped: dict[str, Fund] = {}
    if tables.fund_map:
        with located(path, "fund_map"):
            mapped |= read_fund_map(tables.fund_map, path.parent)
    for name in mapped.keys() & tables.funds.keys():
        raise InputError(f"{path}: funds.{name}: the fund map defines a fund of this name too")
    return RunFile(path, tables, sets, set_inputs, tables.funds | mapped)
