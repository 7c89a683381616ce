"""Every SOA table in pymort is read as pymort parses it, or refused for a true reason."""

import re
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from esg.core.errors import InputError
from runs.readers.mortality.basis import read_basis
from runs.readers.mortality.soa import library_path

pymort = pytest.importorskip("pymort", reason="the soa extra is not installed")
pytestmark = pytest.mark.filterwarnings("ignore::esg.core.errors.TailcubeWarning")

LAW = {"a": 0.0005, "b": 0.00003, "c": 0.09}
OTHER_CONTENT = {
    *("ADB, AD&D", "Claim Cost (in Disability)", "Claim Incidence", "Claim Termination", "Remarriage"),
    *("Disability Recovery", "Premium Persistency", "Termination Voluntary"),
}
# Model-labelled, from each table's name and comments.
MISFILED = {950, 2835, 2855, 3139, 3140}  # remarriage rates and adjustment factors, filed as mortality
NEGATED = {1440, 1441, 1442, 1443}
EXPONENTIAL = {2963, 2964}
BY_ATTAINED_AGE = r"q\[x-t\]\+t|\(AM92\)"
ULTIMATE_BY_ISSUE_AGE = {3601, 3602, 3603, 3604}


def read(**keys):
    return read_basis(keys, Path("run.toml"), "mortality")[0]


class Frame(dict):
    def set_index(self, *_, **__):
        pass


def parse(number):
    """pymort's content type, and each part's description and {(first axis, second axis or None): value}."""
    parsed = pymort.MortXML(library_path(number).read_text(encoding="utf-8"))
    parts = []
    for table in parsed.Tables:
        cells = {}
        for frame in table.Values:
            across = frame.get("Duration", [None] * len(frame["Age"]))
            cells |= zip(zip(frame["Age"], across, strict=True), frame["vals"], strict=True)
        parts.append((table.MetaData, cells))
    return parsed.ContentClassification.ContentType, parts


def by_age(cells, column=None):
    return {age: value for (age, across), value in cells.items() if column in (None, across)}


def check_rates(table, published, survivors):
    if survivors:
        published = {age: 1 - published.get(age + 1, 0) / alive for age, alive in published.items() if alive}
    ours = dict(enumerate(table.q, table.first_age))
    assert ours == {age: q for age, q in published.items() if q or age <= max(ours)}
    assert table.q[-1] > 0 or max(table.q) <= 0.3  # A closing 0 means "no rate", except in crude rates.


def check_select(basis, metadata, cells):
    first = min(across or 0 for _, across in cells)
    ages, years = np.array([(age, (across or 0) - first) for age, across in cells]).T
    ages = ages if re.search(BY_ATTAINED_AGE, metadata.TableDescription) else ages + years
    published = np.array(list(cells.values()))
    kept = (ages < basis.closing_age) & ((published > 0) | (ages < 100))
    assert np.array_equal(basis.q(ages, years)[kept], published[kept])


def check_scale(number, cells):
    scale = read(**LAW, improvement={"soa": number}, base_year=2001 if number in EXPONENTIAL else 2014)
    scale = scale.improvement
    assert scale.exponential == (number in EXPONENTIAL)
    ours = [scale.rates[age - scale.first_age][year - scale.first_year if year else 0] for age, year in cells]
    published = np.array(list(cells.values())) * (-1 if number in NEGATED else 1)
    np.testing.assert_allclose(ours, published, rtol=1e-4 if number in EXPONENTIAL else 0)
    assert np.mean(ours) > 0


def check_selection(number, cells):
    basis = read(**LAW, selection={"soa": number})
    issue_ages, years = np.array(list(cells)).T
    ages = issue_ages + years - 1
    np.testing.assert_allclose(basis.q(ages, years - 1) / basis.q(ages), list(cells.values()))


def is_grouped(parts):
    return any(np.diff(sorted(by_age(cells))).max(initial=0) >= 5 for _, cells in parts)


def check_reason(message, content, parts):
    """Assert that pymort's parse bears out a refusal that offers no advice."""
    metadata, cells = parts[-1]
    if "abridged" in message:
        assert is_grouped(parts)
    elif "first axis must be age" in message:
        assert metadata.AxisDefs[0].AxisName != "Age"
    elif "above that of the age before" in message:
        assert content == "Life Table" and np.any(np.diff(list(cells.values())) > 0)
    elif "consecutive calendar years" in message:
        assert min(year for _, year in cells) == 1
    else:
        pytest.fail(message)


def check_mortality(number, content, parts):
    survivors = content == "Life Table" or number in (1577, 1578)
    try:
        basis = read(soa=number)
    except InputError as error:
        if not (advice := re.search(r'table = "(.*?)"', str(error))):
            raise
        table, name = read(soa=number, table=advice[1]).rates, advice[1]
        if name == "ultimate":
            assert is_grouped(parts[:-1])
            check_rates(table, by_age(parts[-1][1]), survivors)
        elif len(parts) > 1:
            check_rates(table, by_age(parts[int(name) - 1][1]), survivors)
        else:
            check_rates(table, by_age(parts[0][1], int(name)), survivors)
        return "read as advised"
    assert len(parts) == 1 + bool(basis.rates.select)
    shift = 15 * (number in ULTIMATE_BY_ISSUE_AGE)
    check_rates(basis.rates, {age + shift: q for age, q in by_age(parts[-1][1]).items()}, survivors)
    if basis.rates.select:
        check_select(basis, *parts[0])
    return "read"


def check(number):
    content, parts = parse(number)
    if content in OTHER_CONTENT or number in MISFILED:
        holds = "(rates of Remarriage|factors to)" if number in MISFILED else re.escape(f"rates of {content}")
        with pytest.raises(InputError, match=f"holds {holds}"):
            read(soa=number)
        return "not mortality"
    try:
        for kind, key, check_kind in [
            ("Projection Scale", "improvement", check_scale),
            ("Selection Factors", "selection", check_selection),
        ]:
            if content == kind:
                with pytest.raises(InputError, match=f"give it as `{key}`"):
                    read(soa=number)
                check_kind(number, parts[0][1])
                return "read as advised"
        return check_mortality(number, content, parts)
    except InputError as error:
        check_reason(str(error), content, parts)
        return "refused"


@pytest.mark.parametrize("quarter", range(4))
def test_every_table_is_read_right_or_refused_truly(quarter, monkeypatch):
    # pymort makes a DataFrame for each row of a table, which would take minutes. Its parsing is unchanged.
    monkeypatch.setattr(pymort.XML, "pd", SimpleNamespace(DataFrame=Frame, concat=list))
    numbers = sorted(int(path.stem[1:]) for path in library_path(1).parent.glob("t*.xml"))[quarter::4]
    outcomes = Counter()
    faults = {}
    for number in numbers:
        try:
            outcomes[check(number)] += 1
        except (Exception, pytest.fail.Exception) as error:
            faults[number] = str(error)[:200]
    assert not faults
    assert outcomes["read"] > 10 * outcomes["refused"] > 0


def test_scales_follow_the_sign_and_formula_in_their_comments():
    australia = read(soa=1439, improvement={"soa": 1441}, base_year=2006)
    assert australia.q(70, year=2036) == pytest.approx(0.0075, abs=5e-5)
    austria = read(soa=2959, improvement={"soa": 2963}, base_year=2001)
    assert austria.q(70, year=2050) == pytest.approx(0.004319, abs=5e-7)


def test_a_generation_of_survivors_gives_death_rates():
    with pytest.warns(UserWarning, match="born in 1960 are used whatever"):
        read(soa=1578, table=1960)
    assert read(soa=1578, table=1960).q(65) == pytest.approx(1 - 0.94287 / 0.94702)
    assert read(soa=1577, table=1960).q(65) == pytest.approx(1 - 0.95183 / 0.95488)
