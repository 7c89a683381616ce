"""Match the headings of an in-force file to the policy columns."""

import difflib
import re
from collections.abc import Collection, Mapping

from esg.core.errors import warn
from liabilities.inforce.columns import ACCOUNT_IN, COLUMNS
from liabilities.products.kinds import RIDERS, Endowment, Gmwb
from runs.readers.formats.cells import normalised
from runs.readers.formats.table import Table

# These may share a heading with another column without a warning.
_CORE = ("policy_id", "product", "fund", "sex", "age", "account_value", "benefit_base")
# These are read only if the table has none of the columns that they stand in for.
_FALLBACK_FOR = {
    "remaining_term": ("term", "maturity_date"),
    "issue_age": ("age", "birth_date"),
    "joint_issue_age": ("joint_age", "joint_birth_date"),
}
# Administration systems use these headings for other things too, such as a surrender charge and its term.
_AMBIGUOUS = {
    "remaining_term": "the years to maturity, when the policy and its guarantees end",
    "free_withdrawal": "the share of the account that is free of surrender charges each year",
    **{f"{rider}_fee": f"a yearly fee on the {rider} base" for rider in ("benefit", *RIDERS)},
}
# What administration systems call the columns whose defaults would change the cost, as patterns of words.
_BASE = "(base|amt|amount|bal|balance)"
_OTHER_NAMES = {
    "remaining_balance": r"(gmwb|remaining) (bal|balance)",
    "withdrawal_base": rf"(g[lm]wb|gwb|wb|withdrawal|income benefit) ?{_BASE}",
    "death_base": rf"(gmdb|gdb|db|death( benefit)?) ?{_BASE}",
    "accumulation_base": rf"(gmab|ab) ?{_BASE}",
    "maturity_base": rf"(gmmb|mb) ?{_BASE}",
    "income_base": rf"(gmib|ib) ?{_BASE}",
    "benefit_base": rf"(ben|benefit|bnft|gb|guar|guarantee|guaranteed) ?{_BASE}|bb|sum (assured|insured)",
    "issue_date": r"date of issue|(iss|issue|effective|inception|commencement|contract) ?(date|dt)|issued",
    "duration_months": r"duration|dur|months in force|policy (year|month)",
    "maturity_date": r"date of maturity|(mat|maturity|expiry) ?(date|dt)",
    "joint_age": r"(spouse|second|secondary|joint)( life)? (age|dob|birth date)|age 2",
    "count": r"(no|nr|num|number)( of)? (policies|pols|contracts|lives)|(pol|policy) (cnt|count)",
    "annual_premium": r"(regular|yearly|annual|annuali[sz]ed) prem(ium)?",
    "withdrawing": r"in payment|(withdrawals?|wd|income) (started|status|flag|ind|indicator)",
    "guarantee_fee": r"(rider|g[lm][wdami]b) (fee|charge)( rate)?",
    "me_fee": r"(m e|me|base) (fee|charge)( rate)?|m e",
}
# A column is not missed if the table has the other of its pair.
_PAIRS = [("issue_date", "duration_months"), ("maturity_date", "term"), ("joint_age", "joint_birth_date")]
_PRODUCT_ONLY = {*Gmwb.model_fields, *Endowment.model_fields, "renewals"} - {*COLUMNS, "kind"}


def match_headings(
    table: Table,
    named: Mapping[str, str],
    ignore: Collection[str],
    defaults: Collection[str],
    own_columns: Collection[str] = (),
) -> dict[str, str]:
    """Return the heading of each policy column: the one `named` in the run file, or else its own name."""
    found = {name: table.require(heading) for name, heading in named.items()}
    taken = {heading: name for name, heading in found.items()}
    ignored = {normalised(heading) for heading in ignore}
    accounts = [
        ACCOUNT_IN + heading.partition(".")[2].strip()
        for heading in table.headings
        if normalised(heading).startswith(normalised(ACCOUNT_IN)) and heading not in taken
    ]
    for name in (*COLUMNS, *accounts, *own_columns):
        if any(other in {*found, *defaults} or table.find(other) for other in _FALLBACK_FOR.get(name, ())):
            continue
        if name not in found and normalised(name) not in ignored and (heading := table.find(name)):
            found[name] = heading
            if name in _AMBIGUOUS and heading != name:
                warn(
                    f"{table.place}: '{heading}' is read as {_AMBIGUOUS[name]}. Confirm it with "
                    f'columns = {{ {name} = "{heading}" }}, or skip it with ignore = ["{heading}"]'
                )
            if heading in taken and name not in _CORE:
                warn(
                    f"{table.place}: the column '{heading}' is read both as {taken[heading]} and as {name}. "
                    f'To read it only as {taken[heading]}, set ignore = ["{heading}"]'
                )
    return found


def check_required(table: Table, given: Collection[str]) -> None:
    """Refuse a table that lacks a required column and has no default for it."""
    by_fund = any(name.startswith(ACCOUNT_IN) for name in given)
    required = ["policy_id", "product", *([] if by_fund else ["fund", "account_value"])]
    if absent := [name for name in required if name not in given]:
        name = absent[0]
        nearest = difflib.get_close_matches(name, table.headings, n=1, cutoff=0.5) or ["…"]
        advice = f'Give its heading, as in columns = {{ {name} = "{nearest[0]}" }}'
        if name == "policy_id":
            advice += ", or set row_ids = true"
        else:
            advice += f", or one value for all rows, as in defaults = {{ {name} = … }}"
        raise table.error(
            f"the table has no column {', '.join(map(repr, absent))}. {advice}. "
            f"The headings are {', '.join(filter(None, table.headings[:60]))}. If the file has none, set "
            'header_row = 0 and name its columns "#1", "#2" and so on'
        )


def check_unused(
    table: Table, used: Collection[str], found: Collection[str], defaults: Collection[str]
) -> None:
    """Question unread headings that resemble policy columns, since defaults would replace their values."""
    read = set(map(normalised, used))
    unread = [heading for heading in table.headings if heading and normalised(heading) not in read]
    absent = [name for name in COLUMNS if name not in found and name not in _FALLBACK_FOR]
    if terms := [heading for heading in unread if normalised(heading) in map(normalised, _PRODUCT_ONLY)]:
        warn(
            f"{table.place}: these columns are not read, since a row cannot override those terms: "
            f"{', '.join(map(repr, terms))}. Define a product for each value, or name them in ignore"
        )
    given = {*found, *defaults}
    covered = given | {name for pair in _PAIRS if given.intersection(pair) for name in pair}
    if any(f"{rider}_base" in given for rider in RIDERS):
        covered.add("benefit_base")
    similar = {}
    for heading in (heading for heading in unread if heading not in terms):
        for name in absent:
            if len(name) > 5 and _one_typo_apart(normalised(heading), normalised(name)):
                raise table.error(
                    f"the heading '{heading}' looks like a misspelling of '{name}'. Correct it, or set "
                    f'columns = {{ {name} = "{heading}" }} to read it, or ignore = ["{heading}"] to skip it'
                )
        names = [name for name in absent if name not in defaults and name not in _AMBIGUOUS]
        if column := _other_name(heading, covered) or _similar_column(heading, names):
            similar[heading] = column
    if similar:
        warn(
            f"{table.place}: these columns are not read, though they resemble policy columns: "
            f"{', '.join(f'{heading!r} ({name})' for heading, name in similar.items())}. "
            "Name each in columns to read it, or in ignore to skip it"
        )


def _words(heading: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", heading)]


def _other_name(heading: str, covered: Collection[str]) -> str | None:
    words = " ".join(_words(heading))
    matching = (name for name, pattern in _OTHER_NAMES.items() if re.fullmatch(pattern, words))
    return next((name for name in matching if name not in covered), None)


def _similar_column(heading: str, names: list[str]) -> str | None:
    by_normalised = {normalised(name): name for name in names}
    if close := difflib.get_close_matches(normalised(heading), by_normalised, n=1, cutoff=0.86):
        return by_normalised[close[0]]
    words = "_".join(_words(heading))
    contained = [name for name in names if name != "fund" and f"_{name}_" in f"_{words}_"]
    typos = [name for name in names if _one_typo_apart(normalised(heading), normalised(name))]
    return max(contained + typos, key=len, default=None)


def _one_typo_apart(a: str, b: str) -> bool:
    """Whether the texts differ by one added, dropped or changed letter, or by two swapped neighbours."""
    same = next((i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), min(len(a), len(b)))
    a, b = a[same:], b[same:]
    return a[1:] in (b, b[1:]) or a == b[1:] or a[:2][::-1] + a[2:] == b
