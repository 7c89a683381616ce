import numpy as np
import pytest

from esg.core.errors import InputError, TailcubeWarning
from esg.curves.bonds import Bond, par_bond
from esg.curves.smith_wilson import SmithWilson, smith_wilson
from runs.readers.formats.documents import validated
from runs.readers.formats.table_file import TableFile, read_grid
from runs.readers.market.curves import CurveFile, read_curve

EIOPA_2025, EIOPA_2020 = "eiopa/rfr_20251231.xlsx", "eiopa/rfr_20201231.xlsx"


def curve_of(folder, file, **keys):
    return read_curve(validated(CurveFile, {"file": file, **keys}, "run.toml"), folder)


@pytest.fixture
def typed(tmp_path):
    def read(text, **keys):
        (tmp_path / "curve.csv").write_text(text)
        return curve_of(tmp_path, "curve.csv", **keys)

    return read


@pytest.mark.parametrize(
    ("file", "keys", "rates"),
    [
        (EIOPA_2025, {"country": "Euro"}, {1: 0.02076, 10: 0.02863, 60: 0.03311}),
        (EIOPA_2025, {"country": "EUR", "volatility_adjustment": True}, {10: 0.03003}),
        (EIOPA_2025, {"country": "united states"}, {10: 0.03838}),
        (EIOPA_2020, {"country": "euro"}, {1: -0.00623, 10: -0.00367, 60: 0.02131}),
        (EIOPA_2020, {"country": "USD"}, {10: 0.00769}),
    ],
)
def test_eiopa_spot_values(shared_data, file, keys, rates):
    curve = curve_of(shared_data, file, **keys)
    assert curve.maturities == tuple(range(1, 151))
    assert {term: curve.rates[term - 1] for term in rates} == rates


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"country": "Swedn"}, "did you mean 'Sweden'"),
        ({}, 'country = "Euro"'),
        ({"country": "Euro", "date": "2025-12-31"}, "date does not apply"),
        ({"country": "Euro", "ufr": 0.03}, "needs a last_liquid_point"),
        (
            {"country": "Euro", "sheet": "RFR_spot_with_VA", "volatility_adjustment": 0.0014}
            | {"extrapolation": "2027", "ufr": 0.033, "liquid_maturities": [10, 20]},
            "include a volatility_adjustment already",
        ),
    ],
)
def test_eiopa_refusals(shared_data, keys, cause):
    with pytest.raises(InputError, match=cause):
        curve_of(shared_data, EIOPA_2025, **keys)


@pytest.mark.parametrize("adjustment", ["no_VA", "with_VA"])
def test_smith_wilson_rebuilds_all_of_eiopas_curves_and_finds_their_alphas(shared_data, adjustment):
    spots = read_grid(TableFile(file=EIOPA_2025, sheet=f"RFR_spot_{adjustment}"), shared_data)
    vectors = read_grid(TableFile(file="eiopa/qb_20251231.xlsx", sheet=f"SW_Qb_{adjustment}"), shared_data)
    columns, terms = list(zip(*spots, strict=True))[2:], np.arange(1.0, 151)
    assert len(columns) == 41
    assert (vectors[10][3], vectors[29][3]) == (
        -0.08092804958528269,
        -0.0951743797363496,
    ) or "with" in adjustment
    for _, name, code, _, last_liquid, convergence, ufr, alpha, _, _, *rates in columns:
        at = vectors[9].index(code.split("_")[0])
        dates, qb = np.transpose([row[at - 1 : at + 1] for row in vectors[10:] if row[at] != ""])
        theirs = SmithWilson(ufr / 100, alpha, dates, qb)
        assert theirs.curve().discount(terms) ** (-1 / terms) - 1 == pytest.approx(
            rates[:150], abs=0.0501e-4
        ), name
        bonds = [Bond(np.array([date]), np.ones(1), float(theirs.discount(date))) for date in dates]
        ours = smith_wilson(bonds, ufr / 100, convergence_point=last_liquid + convergence)
        assert ours.alpha == pytest.approx(alpha, abs=1e-9), name


@pytest.mark.parametrize(("file", "ufr"), [(EIOPA_2025, 0.033), (EIOPA_2020, 0.0375)])
def test_extrapolating_the_euros_rounded_rates_comes_within_half_a_basis_point(shared_data, file, ufr):
    published, terms = curve_of(shared_data, file, country="Euro"), np.arange(1.0, 151)
    ours = curve_of(shared_data, file, country="Euro", ufr=ufr, last_liquid_point=20)
    assert ours.discount(terms) ** (-1 / terms) - 1 == pytest.approx(published.rates, abs=0.5e-4)


@pytest.mark.parametrize(
    ("file", "keys", "yields"),
    [
        ("par_2023.csv", {}, {1 / 12: 0.056, 10: 0.0466}),
        ("par_2023.csv", {"date": "2023-01-03", "ufr": 0.033}, {10: 0.0379}),
        ("par_2000.csv", {}, {0.25: 0.0589, 10: 0.0512}),
        ("par_2000.csv", {"date": "2000-01-03"}, {10: 0.0658}),
    ],
)
def test_treasury_curve_prices_its_spot_values_at_par(shared_data, file, keys, yields):
    curve = curve_of(shared_data / "treasury", file, **keys)
    for bond in (par_bond(tenor, rate, 2) for tenor, rate in yields.items()):
        assert bond.payments @ curve.discount(bond.times) == pytest.approx(1, abs=1e-9)


def test_par_yields_with_gaps_and_a_holiday(typed):
    text = "Date,1.5 Month,6 Mo,1 Yr,20 Yr,30 Yr\n01/15/2021,0.00,4.0,N/A,4.0,0.00\n01/19/2021,,,,,\n"
    curve = typed(text)
    assert curve.maturities == (0.125, 0.5, 20)
    assert curve.rates == pytest.approx([0, 0.0404, 0.0404])
    with pytest.raises(InputError, match="no yields for 2021-01-18; the nearest is 2021-01-15"):
        typed(text, date="2021-01-18")
    with pytest.raises(InputError, match="'20Y' is not a tenor as the US Treasury writes it"):
        typed(text.replace("20 Yr", "20Y"))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("maturity,rate\n0.5,-0.004\n10,0.025\n", {}),
        ("Rate;Maturity\n2,5%;10Y\n-0,4%;6M\n0%;0\n", {}),
        ("maturity,rate\n0.5,-0.4\n10,2.5\n", {"units": "percent"}),
        ("maturity,rate\n0.5,-0.4%\n10,2.5\n", {"units": "percent"}),
        ("Term,Spot rate (%)\n0.5,-0.4\n10,2.5\n", {}),
    ],
)
def test_plain_table_holds_annually_compounded_spot_rates(typed, text, keys):
    assert typed(text, **keys).discount([0.5, 10]) == pytest.approx([0.996**-0.5, 1.025**-10], rel=1e-14)


def test_a_missing_rate_is_passed_over_with_a_warning(typed):
    with pytest.warns(TailcubeWarning, match="no rate at 2 years"):
        assert typed("maturity,rate\n1,0.01\n2,.\n3,0.02\n").maturities == (1, 3)


@pytest.mark.parametrize(
    ("rows", "keys", "cause"),
    [
        ("1,2.5", {}, r"row 2, column 'rate': 2.5 may mean 2.5%.*units = \"percent\""),
        ("1,-0.1\n2,0.05", {}, "may mean -0.1%"),
        ("1,2.5", {"units": "decimal"}, "between -50% and 50%"),
        ("1,0.01\n1,0.02", {}, "row 3.*repeats"),
        ("360,0.01", {}, "maturity must be from 0 to 200 years"),
        ("1,0.01", {"ufr": 3.3}, "for 3.3% write 0.033"),
        ("1,0.01", {"alpha": 0.1}, "needs ufr"),
        ("1,0.01", {"ufr": 0.03, "last_liquid_point": 20}, "no quote at last_liquid_point"),
        ("1,0.01", {"country": "Euro"}, "not EIOPA's"),
        ("1,0.01", {"volatility_adjustment": True}, "does not apply"),
    ],
)
def test_plain_table_refusals(typed, rows, keys, cause):
    with pytest.raises(InputError, match=cause):
        typed(f"maturity,rate\n{rows}\n", **keys)
