"""Every measure, valued after each step of the walk and after each part of a step."""

from collections.abc import Iterator
from typing import NamedTuple

from esg.core.errors import warn
from esg.core.parallel import Executor
from liabilities.change.measures import Sample, value
from liabilities.change.parts import parts_of
from liabilities.change.valuation import Resolved
from liabilities.change.walk import BETWEEN, Walk, attributed_to

Samples = dict[str, Sample]


class Step(NamedTuple):
    """A state, which is None while no policy is in force, and its measures."""

    name: str
    state: Resolved | None
    samples: Samples
    parts: dict[str, Samples]  # the measures after each part. The last are the step's own


def valued_steps(walk: Walk, products: list[str], executor: Executor, place: str) -> Iterator[Step]:
    """Yield the opening, and then each step. A step that changes no input is not valued again."""
    is_reinsured = bool(walk.opening.inputs.reinsurance or walk.closing.inputs.reinsurance)

    def measure(state: Resolved) -> Samples:
        ends = {walk.opening: walk.names[0], walk.closing: walk.names[1]}
        with attributed_to(ends.get(state, BETWEEN)):
            return value(state, products, is_reinsured, executor, place)

    last = Step("opening", walk.opening, measure(walk.opening), {})
    yield last
    for name, state in walk.states():
        if state is None:
            if last.state and "own_funds" in last.samples:
                warn(f"no policy is in force after the step {name}, so even own funds are taken as 0 there")
            samples = {key: Sample(0 * one.values, one.batch) for key, one in last.samples.items()}
        else:
            samples = last.samples if state is last.state else measure(state)
        parts = parts_of(name, last.state, state, walk) if state and last.state else []
        last = Step(
            name, state, samples, {part: samples if one is state else measure(one) for part, one in parts}
        )
        yield last
