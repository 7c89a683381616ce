"""Running the greeks' tasks over a book, and choosing for each product between adjoints and bumps."""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from esg.arrays import Floats
from esg.core.parallel import Executor, spans
from esg.estimate import mean_and_error
from esg.paths import Source, chunk_size
from liabilities.engine.objective import objective_of
from liabilities.engine.projection import LANES
from liabilities.engine.tasks import Task, finite
from liabilities.inforce.book import Book
from liabilities.inforce.rows import Mask
from liabilities.risk.greek_tasks import BY_POLICY, COST, GreekTasks

NOT_RANDOM = "its cost is the same on every scenario"
_TASK_VALUES = 2**21  # policies times scenarios
_TASK_MONTHS = 1e8  # policy-scenario-months, below which a task takes more scenarios
_CHANGES_BYTES = 64e6
# A user's own switches are checked against bumps. A gap must exceed both of these to count.
_CHECK_SHARE = 0.02
_CHECK_ERRORS = 3


class Samples(NamedTuple):
    """What the tasks find, over the whole book and all scenarios. Products that were left out have 0."""

    by_product: dict[str, Floats]  # (product, scenario)
    by_policy: Floats  # ((mean, standard error), policy, one of BY_POLICY)


@dataclass(frozen=True)
class Methods:
    """Computes the greeks of `tasks.bumps`. Progress is shown under `stage`, and a refusal names `place`."""

    tasks: GreekTasks
    executor: Executor
    stage: str
    place: str

    def run(
        self, method: Literal["adjoint", "bump"], products: Mask | None = None, only: list[str] | None = None
    ) -> Samples:
        """Apply one method to the chosen products, for the bumps named in `only`. The default is all."""
        book, source, bumps = self.tasks.book, self.tasks.source, self.tasks.bumps
        chosen = np.arange(len(book)) if products is None else np.flatnonzero(products[_products(book)])
        work = replace(
            self.tasks,
            book=book if len(chosen) == len(book) else book.select(chosen),
            bumps=bumps if only is None else {name: bumps[name] for name in only},
        )
        tasks = _plan(work.book, source, len(bumps))
        stage = self.stage if method == "adjoint" else f"{self.stage}, by bumps"
        outcomes = self.executor.run_stage(
            stage, work.bumped if method == "bump" else work.differentiated, tasks
        )
        found = Samples({}, np.zeros((2, len(book), len(BY_POLICY))))
        for (scenarios, policies), outcome in zip(tasks, outcomes, strict=True):
            for name, values in outcome.by_product.items():
                if name not in found.by_product:
                    found.by_product[name] = np.zeros((len(book.products), source.count))
                found.by_product[name][:, scenarios.start : scenarios.stop] += values
            if scenarios.start == 0:
                moments = outcome.by_policy
            else:
                moments += outcome.by_policy
            if scenarios.stop == source.count:
                found.by_policy[:, chosen[policies.start : policies.stop]] = moments.mean_and_error(source)
        for values in found.by_product.values() if method == "bump" else ():
            finite(values, self.place)
        return found

    def adjoint_or_bumps(self, gamma: bool) -> tuple[Samples, dict[str, str]]:
        """Use the backward pass wherever it is sound. Also return why each other product was bumped."""
        book, bumps = self.tasks.book, self.tasks.bumps
        reasons, has_own_switch = self._read_formulas()
        is_sound = ~np.isin(book.products, list(reasons))
        if not is_sound.any():
            return self.run("bump"), reasons
        found = self.run("adjoint", is_sound)
        reasons = _failures(book, found, is_sound) | reasons
        checked = has_own_switch & ~np.isin(book.products, list(reasons))
        if checked.any():
            check = self.run("bump", checked, [name for name in BY_POLICY if name in bumps])
            reasons |= _disagreements(book, self.tasks.source, found, check, checked)
        is_bumped = np.isin(book.products, list(reasons))
        if is_bumped.all():
            return self.run("bump"), reasons
        if gamma:
            jumps = self.run("bump", ~is_bumped, [name for name in bumps if name.startswith("delta")])
            found = found._replace(by_product=jumps.by_product | found.by_product)
        if is_bumped.any():
            bumped = self.run("bump", is_bumped)
            for name, values in found.by_product.items():
                values[is_bumped] = bumped.by_product[name][is_bumped]
            policies = is_bumped[_products(book)]
            found.by_policy[:, policies] = bumped.by_policy[:, policies]
        return found, reasons

    def _read_formulas(self) -> tuple[dict[str, str], Mask]:
        """Return why some products cannot be differentiated, and which have switches of a user's."""
        book, reasons = self.tasks.book, {}
        has_own_switch = np.zeros(len(book.products), bool)
        for variant in book.variants:
            objective = objective_of(variant, self.tasks.basis, shocks_lapses=True)
            has_own_switch[variant.product] |= bool(objective.own_switches)
            if objective.doubts:
                reasons[book.products[variant.product]] = objective.doubts[0]
        return reasons, has_own_switch


def _products(book: Book) -> np.ndarray:
    return book.segment_product[book.segment]


def _failures(book: Book, found: Samples, tried: Mask) -> dict[str, str]:
    """Without randomness nothing smooths a kink or a jump, so a derivative may not exist."""
    reasons = {}
    for place in np.flatnonzero(tried):
        costs = found.by_product[COST][place]
        if not all(np.isfinite(values[place]).all() for values in found.by_product.values()):
            reasons[book.products[place]] = "a derivative is infinite or not a number"
        elif np.ptp(costs) <= 1e-9 * abs(costs).max():
            reasons[book.products[place]] = NOT_RANDOM
    return reasons


def _disagreements(
    book: Book, source: Source, found: Samples, check: Samples, checked: Mask
) -> dict[str, str]:
    reasons: dict[str, str] = {}
    for name in filter(check.by_product.__contains__, BY_POLICY):
        bumped = check.by_product[name]
        gap, error = mean_and_error(found.by_product[name] - bumped, source.batch)
        allowed = np.maximum(_CHECK_SHARE * abs(bumped.mean(axis=1)), _CHECK_ERRORS * error)
        noise = 1e-9 * abs(check.by_product[COST]).mean(axis=1)
        for place in np.flatnonzero(checked & (abs(gap) > allowed + noise)):
            reason = f"its formulas compare random values, and its adjoint {name} differs from the bumped one"
            reasons.setdefault(book.products[place], reason)
    return reasons


def _plan(book: Book, source: Source, bump_count: int) -> list[Task]:
    """List every chunk of scenarios for the first slice of the policies, then for the next, and so on.

    Each task builds the bumped markets anew, so its slice is as large as memory allows.
    """
    changes = 8 * LANES * (bump_count + 6) * (len(book.funds) + 2) * book.months
    months = LANES * max(1.0, float(book.cohorts["months"].sum()))
    chunk = min(chunk_size(source), LANES * max(1, int(min(_CHANGES_BYTES / changes, _TASK_MONTHS / months))))
    slices = spans(len(book), math.ceil(len(book) / math.ceil(len(book) * chunk / _TASK_VALUES)))
    return [Task(scenarios, policies) for policies in slices for scenarios in spans(source.count, chunk)]
