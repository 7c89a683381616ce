"""Reading a study whose book is replaced by model points, if its run file asks for them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from esg.arrays import Ints
from esg.core.parallel import threaded
from esg.paths import Source
from liabilities.compression.selection import select_points
from liabilities.compression.shocks import Case
from runs.config.sources import open_sources
from runs.config.stress_cases import RunFileStress
from runs.config.study import Study
from runs.readers.formats.digests import recording_reads
from runs.readers.formats.documents import located


def with_model_points(study: Study, count: int, threads: int | None) -> Study:
    """The study with about `count` weighted policies. The same ones serve every set and every stress."""
    with study.recording(), open_sources(study) as sources, located(study.run.path):
        sets = {name: (study.book_on(name), source) for name, source in sources.items()}
        selection = select_points(sets, count, threaded(threads), partial(_stressed, study, sources))
    policies = replace(study.policies, frame=selection.table(study.policies.frame))
    return replace(study, policies=policies, whole=study, selection=selection)


def _stressed(study: Study, sources: dict[str, Source], rows: Ints) -> Iterator[tuple[str, Case]]:
    """Yield some of the policies under each of the run file's stresses, on each set that it applies to."""
    some = replace(
        study, policies=replace(study.policies, frame=study.policies.frame.iloc[rows]), whole=study
    )
    with recording_reads(study.run.digests, "stresses"):
        for stress in (RunFileStress(some, name, sources) for name in study.run.tables.stresses):
            for name, case in stress.cases.items():
                with stress.open_source(name) as source:
                    if source is not None:
                        yield name, (case.book, source)
