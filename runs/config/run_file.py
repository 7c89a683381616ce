"""The run file: its tables, validated."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from assets.funds.formula import FormulaFund
from assets.funds.rules import Fund
from assets.general_account.portfolio import GeneralAccount
from assets.hedging.programme import HedgeProgramme
from esg.core.errors import InputError
from esg.core.spec import Spec
from esg.core.user_code import forget_loaded_files
from esg.scenarios.generators import Definition
from liabilities.accounting.settings import MarketRiskBenefits
from liabilities.accounting.treaties import QuotaShare
from liabilities.capital.settings import ReserveRules, Solvency
from liabilities.engine.program import columns_read
from liabilities.inforce.book import Projection
from liabilities.inforce.columns import COLUMNS
from liabilities.products.kinds import AnyProduct, Product
from liabilities.risk.settings import Greeks, Stress
from runs.config.formulas import with_formulas
from runs.config.input_files import InputFile
from runs.config.product_mortality import with_product_mortality
from runs.config.scenario_tables import read_set
from runs.readers.formats.digests import Digests, recording_reads
from runs.readers.formats.documents import located, read_toml, validated
from runs.readers.policies.fund_map import FundMap, read_fund_map
from runs.readers.policies.policy_file import PolicyFile
from runs.readers.scenarios.external import ScenarioFile


class Tables(Spec):
    """The top-level tables of a run file. Plain dictionaries are validated by their own readers."""

    scenarios: Annotated[dict[str, dict[str, Any]], Field(min_length=1)]
    """The scenario sets, one `[scenarios.NAME]` table each: a model to simulate, or an external file."""
    funds: dict[str, Fund] = Field(default_factory=dict)
    """The funds that accounts are invested in, one `[funds.NAME]` table each."""
    fund_map: FundMap | None = None
    """A file that defines further funds by their weights on the assets."""
    products: dict[str, AnyProduct] = Field(default_factory=dict)
    """The products, one `[products.NAME]` table each."""
    mortality: dict[str, Any] = Field(default_factory=dict)
    """The mortality basis. The default is a law fitted to Norway's population in 2018."""
    policies: PolicyFile | None = None
    """The policy file. Only `generate` and `price` can do without it."""
    projection: Projection = Field(default_factory=Projection)
    """The valuation date, the horizon and other settings of the projection."""
    greeks: Greeks = Field(default_factory=Greeks)
    """The settings of `tailcube greeks`."""
    hedge: HedgeProgramme = Field(default_factory=HedgeProgramme)
    """The hedging programme, for `tailcube hedge` and for hedged reserves."""
    stresses: dict[str, Stress] = Field(default_factory=dict)
    """The stresses that `project` and `run` apply, one `[stresses.NAME]` table each."""
    solvency: Solvency = Field(default_factory=Solvency)
    """If present, `project` and `run` calculate Solvency II capital by the standard formula."""
    general_account: GeneralAccount = Field(default_factory=GeneralAccount)
    """If present, `project` and `run` also project the insurer's general account."""
    reserves: ReserveRules = Field(default_factory=ReserveRules)
    """If present, `project` and `run` calculate reserves in the manner of VM-21."""
    market_risk_benefits: MarketRiskBenefits = Field(default_factory=MarketRiskBenefits)
    """If present, `project` and `run` value market risk benefits, and `rollforward` rolls them forward."""
    reinsurance: dict[str, QuotaShare] = Field(default_factory=dict)
    """The quota shares that `project` and `run` apply, one `[reinsurance.NAME]` table each."""
    price: dict[str, Any] = Field(default_factory=dict)
    """The single contracts that `tailcube price` values, one `[price.NAME]` table each."""


@dataclass(frozen=True)
class RunFile:
    """A validated run file. `set_inputs` lists each set's input files; `funds` includes the fund map's."""

    path: Path
    tables: Tables
    sets: dict[str, Definition | ScenarioFile]
    set_inputs: dict[str, list[InputFile]]
    funds: dict[str, Fund]
    formula_columns: tuple[str, ...] = ()  # the further policy columns that users' products read
    digests: Digests = field(default_factory=dict, compare=False)
    """The hash of every file read so far for this run."""

    def records(self, files: list[InputFile]) -> list[dict[str, str]]:
        return [file.record(self.path.parent, self.digests) for file in files]


def read_run_file(path: Path | str) -> RunFile:
    path = Path(path)
    forget_loaded_files()
    digests: Digests = {}
    with recording_reads(digests):
        return replace(run_file_of(read_toml(path), path), digests=digests)


def run_file_of(document: dict[str, Any], path: Path) -> RunFile:
    """Validate a parsed TOML document. `path` names it in errors and anchors its relative paths."""
    document = with_product_mortality(document, path)
    document = with_formulas(document, "funds", FormulaFund, path)
    document = with_formulas(document, "products", Product, path)
    with located(path):
        own_columns = _formula_columns(document.get("products"))
    tables: Tables = validated(Tables, document, path, context=own_columns)
    sets = {}
    set_inputs = {}
    for name in tables.scenarios:
        sets[name], set_inputs[name] = read_set(name, tables.scenarios, path)
    mapped: dict[str, Fund] = {}
    if tables.fund_map:
        with located(path, "fund_map"):
            mapped |= read_fund_map(tables.fund_map, path.parent)
    if duplicates := sorted(mapped.keys() & tables.funds.keys()):
        raise InputError(f"{path}: funds.{duplicates[0]}: the fund map defines a fund of this name too")
    return RunFile(path, tables, sets, set_inputs, tables.funds | mapped, own_columns)


def _formula_columns(products: Any) -> tuple[str, ...]:
    own = [one for one in products.values() if isinstance(one, Product)] if isinstance(products, dict) else []
    return tuple(
        dict.fromkeys(name for product in own for name in columns_read(product) if name not in COLUMNS)
    )
