"""Gives each series one colour throughout a workbook."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from reports.excel.content import Chart, group_of, heading_of
from reports.palette import COLOURS

# These kinds colour a series by its role, such as a limit or a fall, and not by its name.
BY_ROLE = ("band", "fan", "waterfall", "tornado")
_SAME_AS = {
    "guarantee fees": "fees",
    "guarantee cost": "claims",
    "without the hedge": "unhedged",
    "with the hedge": "hedged",
}
_FIXED = {"fees": COLOURS[0], "claims": COLOURS[1], "unhedged": COLOURS[0], "hedged": COLOURS[1]}


def series_names(chart: Chart) -> list[str]:
    return list(chart.names) or [f"{group_of(column)} {heading_of(column)}".strip() for column in chart.y]


def series_colours(charts: Iterable[Chart]) -> dict[str, str]:
    """Return a colour for each name. Series that share a chart differ, as far as the palette allows."""
    keys: dict[str, str] = {}
    drawn_with: dict[str, set[str]] = defaultdict(set)
    for chart in charts:
        if chart.kind not in BY_ROLE:
            own = _keys(series_names(chart))
            keys = own | keys
            for name in own:
                drawn_with[keys[name]].update(keys[other] for other in own)
    colours: dict[str, str] = {}
    for key in sorted(drawn_with, key=lambda key: key not in _FIXED):
        taken = Counter(colours.get(other) for other in drawn_with[key])
        colours[key] = min((_FIXED.get(key, COLOURS[0]), *COLOURS), key=taken.__getitem__)
    return {name: colours[key] for name, key in keys.items()}


def _keys(names: list[str]) -> dict[str, str]:
    """Two names for one thing share a key, unless the chart draws both."""
    keys = {name: _SAME_AS.get(name.lower(), name.lower()) for name in names}
    return keys if len(set(keys.values())) == len(keys) else {name: name for name in names}
