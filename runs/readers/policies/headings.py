"""Which of a policy table's headings holds each of our columns."""

import difflib
import re
from collections.abc import Collection, Mapping

from esg.core.errors import InputError, warn
from liabilities.inforce.columns import ACCOUNT_IN, COLUMNS
from liabilities.products.kinds import Endowment, Gmwb
from runs.readers.formats.cells import plain
from runs.readers.formats.table import Table

# These may share a heading with another column without remark.
_CORE = ("policy_id", "product", "fund", "sex", "age", "account_value", "benefit_base")
_PRODUCT_ONLY = {*Gmwb.model_fields, *Endowment.model_fields, "renewals"} - {*COLUMNS, "kind"}


def match_headings(table: Table, named: Mapping[str, str], ignore: Collection[str]) -> dict[str, str]:
    """Our name for each heading: as `named` in the run file, or else the same name in any case."""
    found = {name: table.require(heading) for name, heading in named.items()}
    taken = {heading: name for name, heading in found.items()}
    ignored = {plain(heading) for heading in ignore}
    accounts = [
        ACCOUNT_IN + heading.partition(".")[2].strip()
        for heading in table.headings
        if plain(heading).startswith(plain(ACCOUNT_IN)) and heading not in taken
    ]
    for name in (*COLUMNS, *accounts):
        if name not in found and plain(name) not in ignored and (heading := table.find(name)):
            found[name] = heading
            if heading in taken and name not in _CORE:
                warn(
                    f"{table.place}: the column '{heading}' is read both as {taken[heading]} and as {name}. "
                    f'If it is only the first, set ignore = ["{heading}"]'
                )
    return found


def check_required(table: Table, given: Collection[str]) -> None:
    spread = any(name.startswith(ACCOUNT_IN) for name in given)
    required = ["policy_id", "product", *([] if spread else ["fund", "account_value"])]
    if absent := [name for name in required if name not in given]:
        name = absent[0]
        nearest = difflib.get_close_matches(name, table.headings, n=1, cutoff=0.5) or ["…"]
        default = (
            "" if name == "policy_id" else f", or one value for all rows, as in defaults = {{ {name} = … }}"
        )
        raise InputError(
            f"{table.place}: has no column {', '.join(map(repr, absent))}. Give its heading, as in columns = "
            f'{{ {name} = "{nearest[0]}" }}{default}. '
            f"The headings are {', '.join(filter(None, table.headings[:60]))}"
        )


def check_unused(
    table: Table, used: Collection[str], found: Collection[str], defaults: Collection[str]
) -> None:
    """An unread heading must not be one of ours in disguise, or its values would give way to a default."""
    unread = [heading for heading in table.headings if heading and plain(heading) not in map(plain, used)]
    absent = [name for name in COLUMNS if name not in found]
    if terms := [heading for heading in unread if plain(heading) in map(plain, _PRODUCT_ONLY)]:
        warn(
            f"{table.place}: these columns are not read, since a row cannot override those terms: "
            f"{', '.join(map(repr, terms))}. Define a product for each value, or name them in ignore"
        )
    alike = {}
    for heading in (heading for heading in unread if heading not in terms):
        for name in absent:
            if len(name) > 5 and _one_slip_apart(plain(heading), plain(name)):
                raise InputError(
                    f"{table.place}: the heading '{heading}' looks like a misspelling of '{name}'. "
                    f'Correct it, or set columns = {{ {name} = "{heading}" }} to read it '
                    f'or ignore = ["{heading}"] not to'
                )
        if ours := _resembled(heading, [name for name in absent if name not in defaults]):
            alike[heading] = ours
    if alike:
        warn(
            f"{table.place}: these columns are not read, though they resemble ours: "
            f"{', '.join(f'{heading!r} ({name})' for heading, name in alike.items())}. "
            "Name each in columns to read it, or in ignore"
        )


def _resembled(heading: str, names: list[str]) -> str | None:
    by_plain = {plain(name): name for name in names}
    if close := difflib.get_close_matches(plain(heading), by_plain, n=1, cutoff=0.86):
        return by_plain[close[0]]
    words = "_".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", heading)).lower()
    contained = [name for name in names if name != "fund" and f"_{name}_" in f"_{words}_"]
    slips = [name for name in names if _one_slip_apart(plain(heading), plain(name))]
    return max(contained + slips, key=len, default=None)


def _one_slip_apart(a: str, b: str) -> bool:
    """One letter added, dropped or changed, or two neighbours swapped."""
    same = next((i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), min(len(a), len(b)))
    a, b = a[same:], b[same:]
    return a[1:] in (b, b[1:]) or a == b[1:] or a[:2][::-1] + a[2:] == b
