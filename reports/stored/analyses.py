"""Greeks, hedges and the other analyses that are stored beside a set's results."""

import xarray as xr

from reports.stored.results import Results


def analyses(sets: list[Results], kind: str) -> list[tuple[Results, xr.Dataset]]:
    """Pair each set with its stored analysis of this kind, if it has one."""
    return [(results, results.analysis(kind)) for results in sets if kind in results.analyses]
