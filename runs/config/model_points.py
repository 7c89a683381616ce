"""Reading a study whose book is replaced by model points, if its run file asks for them."""

from dataclasses import replace

from esg.core.parallel import threaded
from liabilities.compression.selection import select_points
from runs.config.sources import open_sources
from runs.config.study import Study
from runs.readers.formats.documents import located


def with_model_points(study: Study, count: int, threads: int | None) -> Study:
    """The study with about `count` weighted policies. The same ones serve every set and every stress."""
    with study.recording(), open_sources(study) as sources, located(study.run.path):
        sets = {name: (study.book_on(name), source) for name, source in sources.items()}
        selection = select_points(sets, count, threaded(threads))
    policies = replace(study.policies, frame=selection.table(study.policies.frame))
    return replace(study, policies=policies, whole=study, selection=selection)
