"""A study: a run file together with the policies and mortality tables that it names."""

import hashlib
import json
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from esg.core import netcdf
from esg.core.errors import InputError, noting, warn
from esg.core.spec import Spec
from esg.paths import Source
from esg.scenarios.generators import Definition
from liabilities.compression.selection import Selection
from liabilities.engine.program import is_built_in
from liabilities.engine.projection import check_source
from liabilities.inforce.book import Book, resolve
from liabilities.inforce.columns import PolicyError
from liabilities.mortality.basis import Mortality
from liabilities.plausibility.review import implausible_market
from liabilities.products.indexed import IndexedAnnuity
from liabilities.products.product import Product
from runs.config.input_files import PYTHON_CODE, InputFile
from runs.config.run_file import RunFile, read_run_file
from runs.readers.formats.digests import recording_reads
from runs.readers.formats.documents import located
from runs.readers.mortality.basis import read_mortality
from runs.readers.policies.policy_file import PolicyTable, read_policies
from runs.readers.policies.record import policy_record
from runs.readers.scenarios.external import ScenarioFile

_LONGEST_HOLIDAY = timedelta(days=5)


@dataclass(frozen=True)
class Study:
    """Everything that a projection needs except its scenarios. `dataclasses.replace` makes a variant."""

    run: RunFile
    policies: PolicyTable
    mortality: Mortality
    inputs: list[InputFile]
    warnings: list[str]
    whole: "Study | None" = None  # the study of every policy, if `policies` are model points
    selection: Selection | None = None

    @cached_property
    def book(self) -> Book:
        """The book up to the longest of the sets' horizons. To project a set, use `book_on`."""
        horizons = map(self._horizon, self.run.sets.values())
        return self._book_until(max(horizons, key=lambda years: years or math.inf))

    def book_on(self, name: str) -> Book:
        """The book up to the horizon of the set `name`."""
        return self._book_until(self._horizon(self.run.sets[name]))

    def _horizon(self, given: Definition | ScenarioFile) -> float | None:
        return given.horizon_years or self.run.tables.projection.horizon_years

    @cached_property
    def _book_until(self) -> Callable[[float | None], Book]:
        return cache(self._resolve)

    def _resolve(self, horizon_years: float | None) -> Book:
        tables = self.run.tables
        projection = tables.projection.replace(horizon_years=horizon_years)
        try:
            return resolve(self.policies.frame, tables.products, self.run.funds, self.mortality, projection)
        except PolicyError as error:
            raise self.policies.explain(error) from None
        except InputError as error:
            raise InputError(f"{self.run.path}: {error}") from None

    @cached_property
    def policy_data(self) -> dict[str, Any]:
        """What was read from the policy file, what was not, and what was assumed."""
        return self.whole.policy_data if self.whole else policy_record(self.policies, self.book)

    def with_years(self, model: Definition) -> Definition:
        """The set, with `years` long enough for the policies if it gives none."""
        if model.years:
            return model
        months = max(one._book_until(self._horizon(model)).months for one in (self, self.whole or self))
        return model.replace(years=math.ceil(months / 12))

    def risk_neutral(self, sources: dict[str, Source], what: str) -> dict[str, Source]:
        """The risk-neutral sets. If there is none, the error says that `what` needs one."""
        chosen = {name: source for name, source in sources.items() if source.measure == "risk_neutral"}
        if not chosen:
            raise InputError(f'{self.run.path}: scenarios: {what} needs a set with measure = "risk_neutral"')
        return chosen

    def check_source(self, name: str, source: Source) -> None:
        """Refuse a set that is too short for the book, or lacks what one of its funds needs."""
        with located(self.run.path, f"scenarios.{name}"):
            check_source(self.book_on(name), source)

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Record the block's warnings and the files that it reads, to be stored with the results."""
        with noting(self.warnings), recording_reads(self.run.digests):
            yield

    def attrs(self, name: str, source: Source) -> dict[str, Any]:
        """The attributes that record a stored result's inputs: parameters, input files and their hashes."""
        parameters = {
            "scenarios": self._scenario_terms(name),
            **self._terms,
            "policies": _as_json(self.run.tables.policies),
        }
        files = [*self.inputs, *self.run.set_inputs[name], *self._other_inputs()]
        return netcdf.stamp() | {
            "measure": source.measure,
            "scenario_set": name,
            "position": list(self.run.sets).index(name),
            **self.hashes(name),
            "parameters": json.dumps(parameters),
            "policy_data": json.dumps(self.policy_data),
            "input_files": json.dumps(self.run.records(files)),
        }

    def hashes(self, name: str) -> dict[str, str]:
        """The attributes that are equal in stored files made from one book and the scenarios of `name`."""
        files = [file["sha256"] for file in self.run.records(self.run.set_inputs[name])]
        scenarios_hash = _hash([self._scenario_terms(name) | {"years": None}, files])
        return {"book_hash": self._book_hash, "scenarios_hash": scenarios_hash}

    def settings_hash(self, table: str) -> str:
        """A hash of the run file's table of this name, if there can be one, and of the sets that it names."""
        settings = getattr(self.run.tables, table, None)
        values = _as_json(settings if isinstance(settings, Spec) else None)
        return _hash([values, [self.hashes(name) for name in self.run.sets if name in values.values()]])

    def _scenario_terms(self, name: str) -> dict[str, Any]:
        given = self.run.sets[name]
        return _as_json(self.with_years(given) if isinstance(given, Definition) else given)

    def _other_inputs(self) -> list[InputFile]:
        """The files that were read without being listed, such as a stress's own mortality table."""
        listed = {file.path for files in (self.inputs, *self.run.set_inputs.values()) for file in files}
        return [InputFile(role, path) for path, (role, _) in self.run.digests.items() if path not in listed]

    @cached_property
    def _terms(self) -> dict[str, Any]:
        return {
            "funds": {name: _as_json(self.run.funds[name]) for name in self.book.funds},
            "products": {name: _product_terms(self.run.tables.products[name]) for name in self.book.products},
            "mortality": self.mortality.describe(),
            "projection": _as_json(self.run.tables.projection),
        }

    @cached_property
    def _book_hash(self) -> str:
        """A hash of the policies, terms and treaties that does not depend on the format of their files."""
        frame = self.policies.frame.sort_index(axis="columns")
        terms = self._terms | {"mortality": _as_json(self.mortality)}
        products = {name: self.run.tables.products[name].mortality for name in self.book.products}
        if own := {name: _as_json(basis) for name, basis in products.items() if isinstance(basis, Mortality)}:
            terms["product_mortality"] = own
        if treaties := self.run.tables.reinsurance:
            terms["reinsurance"] = {name: _as_json(treaty) for name, treaty in treaties.items()}
        if code := self.run.records([file for file in self.inputs if file.role == PYTHON_CODE]):
            terms["code"] = [file["sha256"] for file in code]
            # The traced formulas also hold whatever the code took from data files or installed modules.
            programs = [variant.program for variant in self.book.variants]
            terms["formulas"] = sorted({each.loop.digest for each in programs if not each.is_built_in})
        digest = hashlib.sha256(json.dumps([terms, list(frame)], sort_keys=True).encode())
        digest.update(pd.util.hash_pandas_object(frame, index=False, categorize=False).to_numpy().tobytes())
        return digest.hexdigest()


def _hash(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def _product_terms(product: Product) -> dict[str, Any]:
    terms = _as_json(product)
    if isinstance(product.mortality, Mortality):
        terms["mortality"] = product.mortality.describe()
    if is_built_in(product):
        return terms
    return terms | {"kind": "formula", "formula": type(product).__name__}


def _as_json(spec: Spec | None) -> dict[str, Any]:
    return spec.model_dump(mode="json", exclude_none=True) if spec else {}


def read_study(run_file: Path | str | RunFile, threads: int | None = None) -> Study:
    """Read a study, with model points in place of its policies if the run file asks for fewer."""
    study = read_whole_study(run_file)
    count = study.run.tables.projection.model_points
    if count is None or count >= len(study.book):
        return study
    from runs.config.model_points import with_model_points  # which opens the study's scenario sets

    return with_model_points(study, count, threads)


def read_whole_study(run_file: Path | str | RunFile) -> Study:
    """Read a run file, unless it is read already, and the policies and mortality tables that it names."""
    messages: list[str] = []
    with noting(messages):
        run = run_file if isinstance(run_file, RunFile) else read_run_file(run_file)
        with recording_reads(run.digests):
            study = _read_inputs(run, messages)
            for message in study.book.warnings:
                warn(study.policies.restate(message))
        for name, given in run.sets.items():
            for message in implausible_market(f"scenarios.{name}", given):
                warn(message)
        _warn_of_stale_curves(run)
    study.inputs.extend(InputFile(PYTHON_CODE, path) for path in run.digests if path.suffix == ".py")
    return study


def _warn_of_stale_curves(run: RunFile) -> None:
    today = run.tables.projection.valuation_date
    sets_by_file: dict[InputFile, list[str]] = {}
    for name, files in run.set_inputs.items():
        for file in files:
            sets_by_file.setdefault(file, []).append(f"scenarios.{name}")
    for file, sets in sets_by_file.items():
        if today and file.date and abs(file.date - today) > _LONGEST_HOLIDAY:
            warn(
                f"{', '.join(sets)}: the {file.role} from {file.path.name} is that of {file.date}, but "
                f"projection.valuation_date is {today}. Check the file, and the curve's key date"
            )


def _read_inputs(run: RunFile, messages: list[str]) -> Study:
    tables = run.tables
    folder = run.path.parent
    if tables.policies is None:
        raise InputError(f'{run.path}: policies: is required, as [policies] with file = "…"')
    for key, given in (("products", tables.products), ("funds", run.funds)):
        if not given:
            raise InputError(f"{run.path}: {key}: is required, as one [{key}.NAME] table or more")
    mortality, mortality_files = read_mortality(tables.mortality, run.path)
    indexed = any(isinstance(product, IndexedAnnuity) for product in tables.products.values())
    with located(run.path, "policies"):
        policies = read_policies(
            tables.policies, folder, tables.products, run.funds, run.formula_columns, indexed
        )
    inputs = [InputFile("run file", run.path), InputFile("policies", policies.path)]
    inputs += [InputFile("mortality", path) for path in dict.fromkeys(mortality_files)]
    if tables.fund_map:
        inputs.append(InputFile("fund map", tables.fund_map.path(folder)))
    return Study(run, policies, mortality, inputs, messages)
