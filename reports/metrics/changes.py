"""What changed between two runs, found from their stored results alone."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from reports.metrics.changed_inputs import changed_files, changed_settings, file_hashes, settings_of
from reports.metrics.summary import is_controlled
from reports.metrics.tail import Estimate, Floats, mean, tail_expectation, tail_terms
from reports.stored.results import Results

MOVERS = 50
LEVELS = {"cte70": 0.7, "cte98": 0.98}
FIGURES = ("guarantee_cost", "fees", "net_cost", *LEVELS)
POLICY_DATA = ("product", "fund", "count", "account_value", "benefit_base")
CHANGES = ("added", "removed", "changed", "other")
CONFOUNDED = "basis_and_data"  # the part of a change that comes from policies whose basis changed too
UNSTORED = "a column that results do not keep"
_NOT_BASIS = {"run file", "policies", "stresses"}
_SHARED_SETTINGS = ("mortality", "projection", "tailcube_version")
_FLOWS = ("claims", "fees", "charges", "benefits", "premiums", "expenses")


@dataclass(frozen=True)
class Changes:
    """The differences between two runs. Sets, products and policies are matched by name.

    Each frame has the columns `old` and `new`, or columns with those prefixes.
    """

    parameters: pd.DataFrame  # a row for each setting that differs
    files: pd.DataFrame  # a row for each role of an input file
    policies: pd.DataFrame  # those added, removed or changed
    results: pd.DataFrame  # by set, product and figure: the change, its std_error, and whether paired
    sources: pd.DataFrame  # by set: the book's change in net cost, split by the policies' status
    movers: pd.DataFrame  # by set: the policies whose net cost moved most
    has_model_points: bool = False  # If so, the policies of a run are its points.


def changes(old: list[Results], new: list[Results]) -> Changes:
    by_name = {results.name: results for results in old}
    pairs = [(by_name[results.name], results) for results in new if results.name in by_name]
    policies = _policies(old[0], new[0], pairs)
    costs = {after.name: _net_costs(before, after, policies) for before, after in pairs}
    headings = ["set", "product", "figure", "old", "new", "change", "std_error", "paired"]
    return Changes(
        changed_settings(old, new),
        changed_files(old, new),
        policies.reset_index(),
        pd.DataFrame([row for pair in pairs for row in _results(*pair)], columns=headings),
        _by_set({name: _sources(frame) for name, frame in costs.items()}),
        _by_set({name: _movers(frame) for name, frame in costs.items()}),
        old[0].has_model_points or new[0].has_model_points,
    )


def exceeds_sampling_error(results: pd.DataFrame) -> pd.Series:
    """Return which rows of `Changes.results` changed by more than two standard errors."""
    return results["change"].abs() > 2 * results["std_error"] + 1e-11 * results["new"].abs().fillna(0)


def _of_policies(results: Results, *names: str) -> pd.DataFrame:
    columns = {
        name: (results.text if name in ("product", "fund") else results.read)(f"policy_{name}")
        for name in names
    }
    return pd.DataFrame(columns, pd.Index(results.text("policy"), name="policy"))


def _differ(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Return which cells differ by more than rounding error."""
    differ = old != new
    for name in old.select_dtypes(float):
        differ[name] = ~np.isclose(old[name], new[name], rtol=1e-11, atol=0)
    return differ


def _aligned(old: pd.DataFrame, new: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    ids = new.index.union(old.index, sort=False)
    return old.reindex(ids), new.reindex(ids)


def _policies(old: Results, new: Results, pairs: list[tuple[Results, Results]]) -> pd.DataFrame:
    before, after = _aligned(_of_policies(old, *POLICY_DATA), _of_policies(new, *POLICY_DATA))
    differ = _differ(before, after)
    has_cells = "policy_cell_hash" in old and "policy_cell_hash" in new
    if has_cells:
        differ = differ.join(_changed_cells(old, new, differ))
    what = pd.Series("", before.index, object)
    for name, rows in differ.items():
        what[rows] += ", " + str(name).replace("_", " ")
    what = what.str.removeprefix(", ")
    if not has_cells:
        what[(what == "") & what.index.isin(_moved_by_their_own_data(pairs))] = UNSTORED
    added, removed = before["product"].isna(), after["product"].isna()
    status = np.select([added, removed, what != ""], CHANGES[:3], CHANGES[3])
    table = pd.DataFrame({"status": status, "what": what.where(status == "changed", "")})
    table = pd.concat([table, before.add_prefix("old_"), after.add_prefix("new_")], axis="columns")
    return table[status != "other"]


def _changed_cells(old: Results, new: Results, differ: pd.DataFrame) -> pd.DataFrame:
    """Return which cells differ in the columns that `differ` lacks. A column that a run lacks is blank."""
    before, after = (
        pd.DataFrame(one.read("policy_cell_hash"), one.text("policy"), one.text("policy_column"))
        for one in (old, new)
    )
    columns = after.columns.union(before.columns, sort=False).difference(differ.columns, sort=False)
    before, after = (one.reindex(differ.index, columns=columns, fill_value=0) for one in (before, after))
    return before != after


def _moved_by_their_own_data(pairs: list[tuple[Results, Results]]) -> pd.Index:
    """For results without the cells' hashes, return the policies that moved on an unchanged basis."""
    for old, new in pairs:
        if len(ids := _on_same_basis(old, new)):
            flows = (_of_policies(results, *(f"pv_{flow}" for flow in _FLOWS)) for results in (old, new))
            return ids[_differ(*(frame.reindex(ids) for frame in flows)).any(axis="columns")]
    return pd.Index([])


def _on_same_basis(old: Results, new: Results) -> pd.Index:
    """Return the policies whose scenarios, mortality, terms and projection's settings did not change."""
    was, now = settings_of([old]), settings_of([new])

    def basis(results: Results, settings: dict) -> list:
        files = file_hashes([results])
        contents = {role: list(files[role].values()) for role in files.keys() - _NOT_BASIS}
        scenarios = settings["scenarios"][results.name] | {"years": None}
        return [contents, scenarios, *(settings.get(key) for key in _SHARED_SETTINGS)]

    if basis(old, was) != basis(new, now):
        return pd.Index([])
    same = {
        part: [
            name for name, terms in now.get(part, {}).items() if was.get(part, {}).get(name, terms) == terms
        ]
        for part in ("products", "funds")
    }
    held = _of_policies(new, "product", "fund")
    in_same_fund = held["fund"].isin(same["funds"]) | (len(same["funds"]) == len(now.get("funds", {})))
    return held.index[held["product"].isin(same["products"]) & in_same_fund]


def _net_costs(old: Results, new: Results, policies: pd.DataFrame) -> pd.DataFrame:
    """Return each policy's net cost in both runs. In the change, a missing policy counts as zero."""
    frames = (_of_policies(results, "product", "pv_claims", "pv_fees") for results in (old, new))
    before, after = _aligned(*frames)
    was, now = (frame["pv_claims"] - frame["pv_fees"] for frame in (before, after))
    status = policies["status"].reindex(before.index, fill_value="other")
    is_confounded = (status == "changed") & ~status.index.isin(_on_same_basis(old, new))
    return pd.DataFrame(
        {
            "product": after["product"].fillna(before["product"]),
            "status": status,
            "source": status.mask(is_confounded, CONFOUNDED),
            "old": was,
            "new": now,
            "change": now.fillna(0) - was.fillna(0),
        }
    )


def _sources(costs: pd.DataFrame) -> pd.DataFrame:
    parts = costs.groupby("source").agg(
        policies=("change", "size"), old=("old", "sum"), new=("new", "sum"), change=("change", "sum")
    )
    rows = [*CHANGES, CONFOUNDED] if CONFOUNDED in parts.index else CHANGES
    return parts.reindex(pd.Index(rows, name="status"), fill_value=0)


def _movers(costs: pd.DataFrame) -> pd.DataFrame:
    size = costs["change"].abs()
    return costs.loc[size[size > 1e-11 * costs["old"].abs().fillna(0)].nlargest(MOVERS).index].drop(
        columns="source"
    )


def _by_set(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames, names=["set"]).reset_index() if frames else pd.DataFrame()


def _results(old: Results, new: Results) -> Iterator[tuple]:
    """Yield a row for each product and figure. In the change, a missing product counts as zero."""
    paired = _can_pair(old, new)
    products = dict.fromkeys([*new.products, *old.products])
    for product, label in [*((name, name) for name in products), (None, new.lines[-1])]:
        before, after = _samples(old, product), _samples(new, product)
        for figure in FIGURES:
            was, now = before.get(figure), after.get(figure)
            change, error = difference(was, now, old.batch, new.batch, paired=paired)
            thin = figure in LEVELS and math.isnan(
                tail_expectation(np.zeros(min(old.count, new.count)), LEVELS[figure])[1]
            )
            means = (math.nan if values is None else values.mean() for values in (was, now))
            yield new.name, label, figure, *means, change, math.nan if thin else error, paired


def _samples(results: Results, product: str | None) -> dict[str, Floats]:
    """Return, for each figure of a product or of the book, a sample whose mean is that figure."""
    if product is not None and product not in results.products:
        return {}
    claims, fees = results.total("pv_claims", product), results.total("pv_fees", product)
    tails = [tail_terms(claims - fees, level) for level in LEVELS.values()]
    if is_controlled(results):
        claims = claims - results.total("control_claims", product)
        fees = fees - results.total("control_fees", product)
    return dict(zip(FIGURES, (claims, fees, claims - fees, *tails), strict=True))


def _can_pair(old: Results, new: Results) -> bool:
    """Return whether scenarios can be paired by their numbers.

    Pairing is valid even if the runs share no random numbers, as with external scenarios.
    Only different seeds or different batches rule it out.
    """
    seeds = {
        results.json_attribute("parameters", {}).get("scenarios", {}).get("seed") for results in (old, new)
    }
    if len(seeds - {None}) > 1:
        return False
    if old.batch is None or new.batch is None:
        return old.batch is new.batch
    shared = min(old.count, new.count)
    return np.array_equal(old.batch[:shared], new.batch[:shared])


def difference(old: Floats | None, new: Floats | None, *batches: np.ndarray | None, paired: bool) -> Estimate:
    """Estimate the mean of `new` less that of `old`. Paired samples share their first scenarios."""
    sides = [
        (0.0, 0.0) if one is None else mean(one, batch)
        for one, batch in zip((old, new), batches, strict=True)
    ]
    change = sides[1][0] - sides[0][0]
    if not paired or old is None or new is None:
        return change, math.hypot(sides[0][1], sides[1][1])
    terms = np.zeros(max(len(old), len(new)))
    terms[: len(new)] += (new - new.mean()) * (len(terms) / len(new))
    terms[: len(old)] -= (old - old.mean()) * (len(terms) / len(old))
    return change, mean(terms, batches[len(new) > len(old)])[1] if min(len(old), len(new)) > 1 else math.nan
