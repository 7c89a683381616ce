import numpy as np
import openpyxl
import pandas as pd
import pytest
import QuantLib as ql

from esg.core.errors import InputError, TailcubeWarning
from runs.readers.market.curves import CurveFile, read_curve
from runs.readers.market.histories import HistoryFile, read_index, read_rates
from runs.readers.market.vol_quotes import QuoteFile, read_vol_quotes

pytestmark = pytest.mark.filterwarnings("error::esg.core.errors.TailcubeWarning")


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "t.csv").write_text(text)
        return str(tmp_path / "t.csv")

    return save


def test_bank_of_england_rates_are_continuously_compounded(tmp_path):
    book = openpyxl.Workbook()
    for name, title in [("2. fwd curve", "UK forward curve"), ("4. spot curve", "UK nominal spot curve")]:
        sheet = book.create_sheet(name)
        for row in [[None, title], [], ["Maturity"], ["years:", 0.5, 1, 1.5], ["#VALUE!"]]:
            sheet.append(row)
        for row in [["2026-05-01", 1, 2, 3], ["2026-05-02", None, 4, 5], ["2026-05-04"]]:
            sheet.append(row)
    book.save(file := str(tmp_path / "t.xlsx"))
    curve = read_curve(CurveFile(file=file))
    assert curve.maturities == (1, 1.5)
    assert curve.discount([1, 1.5]) == pytest.approx(np.exp([-0.04, -0.075]))
    with pytest.raises(InputError, match="no rates for 2026-05-04; the nearest is 2026-05-02"):
        read_curve(CurveFile(file=file, date="2026-05-04"))
    with pytest.raises(InputError, match="these are forward rates"):
        read_curve(CurveFile(file=file, sheet="2. fwd curve"))
    book["4. spot curve"]["B1"] = "UK implied real spot curve"
    book.save(file)
    with pytest.warns(TailcubeWarning, match="real curve"):
        read_curve(CurveFile(file=file))


def test_bank_of_england_spot_value(shared_data):
    keys = {"file": "boe/glc_nominal_202605.xlsx", "date": "2026-05-01"}
    for sheet in (None, "3. spot, short end"):
        curve = read_curve(CurveFile(**keys, sheet=sheet), shared_data)
        assert -np.log(curve.discount(1)) == pytest.approx(0.04243771, abs=1e-8)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Jahre,a,b\n1,9,0.02\n2,9,0.03\n", {"columns": {"maturity": "jahre", "rate": 3}}),
        ("1,0.02\n2,0.03\n", {"header_row": 0, "columns": {"maturity": 1, "rate": 2}}),
        (f"term,discount factor\n0,1\n1,{1 / 1.02}\n2,{1.03**-2}\n", {}),
        (f"term,rate\n1,{np.log(1.02)}\n2,{np.log(1.03)}\n", {"compounding": "continuous"}),
        (f"term,rate\n1,{2 * 1.02**0.5 - 2}\n2,{2 * 1.03**0.5 - 2}\n", {"compounding": "semiannual"}),
        ("Day,1Y,2Y\n2024-01-02,5,5\n2024-01-03,2,3\n", {"quotes": "spot"}),
        ("date,1,2\n2024-01-02,2,3\n2024-01-03,5,5\n", {"quotes": "spot", "date": "2024-01-02"}),
        ("date,term,rate\n2024-01-02,1,2%\n2024-01-02,2,3%\n2024-01-03,1,5%\n", {"date": "2024-01-02"}),
    ],
)
def test_keys_make_any_plain_curve_readable(saved, text, keys):
    assert read_curve(CurveFile(file=saved(text), **keys)).rates == pytest.approx((0.02, 0.03))


def test_a_column_of_par_yields_is_bootstrapped(saved):
    curve = read_curve(CurveFile(file=saved("term,rate\n1,0.04\n5,0.04\n"), quotes="par"))
    assert curve.discount(5) == pytest.approx(1.02**-10)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (",SP500\n2024-01-02,10\n2024-01-03,11\n", {}),
        (",My index\n2024-01-02,10\n2024-01-03,11\n", {}),
        ("2024-01-02,10\n2024-01-03,11\n", {}),
        ("10,2024-01-02\n11,2024-01-03\n", {"columns": {"date": 2}}),
        (",Date,My index\n0,2024-01-02,10\n1,2024-01-03,11\n", {}),
        ("Price,Close,Low\nTicker,X,X\nDate,,\n2024-01-02,10,1\n2024-01-03,11,1\n", {}),
        ("Price,Close,Close\nTicker,X,Y\nDate,,\n2024-01-02,1,10\n2024-01-03,1,11\n", {"column": "Close Y"}),
        ("a,b,Tag\n1,10,2024-01-02\n1,11,2024-01-03\n", {"columns": {"date": "Tag", "value": 2}}),
        ("Date,Close\n23377,10\n23378,11\n", {"date_epoch": 1960}),
    ],
)
def test_histories_keep_their_first_row(saved, text, keys):
    levels = read_index(HistoryFile(file=saved(text), **keys)).levels
    assert levels.to_dict() == {pd.Timestamp("2024-01-02"): 10, pd.Timestamp("2024-01-03"): 11}


def test_shillers_october_is_not_january(saved):
    file = saved("Date,P,D,Rate GS10,Price,Price\n1871.09,4,0.2,5,1,1\n1871.1,5,0.2,6,1,1\n,A note,,,,\n")
    history = read_index(HistoryFile(file=file))
    assert history.levels.index.strftime("%Y-%m").tolist() == ["1871-09", "1871-10"]
    assert (history.dividend_yields.tolist(), history.averaged) == ([0.05, 0.04], True)
    assert read_rates(HistoryFile(file=file)).rates.tolist() == [0.05, 0.06]


@pytest.mark.parametrize(
    ("file", "day", "level", "count"),
    [
        ("pandas_series.csv", "2014-09-29", 1977.8, 291),
        ("yfinance.csv", "2001-01-02", 1283.27, 25),
        ("shiller_ie_data.xls", "1871-01-01", 4.44, 1840),
    ],
)
def test_published_histories(shared_data, file, day, level, count):
    levels = read_index(HistoryFile(file=str(shared_data / "sp500" / file))).levels
    assert (levels.index[0], len(levels)) == (pd.Timestamp(day), count)
    assert levels.iloc[0] == pytest.approx(level)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("T,K,s\n1,100,0.2\n", {"columns": {"maturity": "T", "strike": "K", "vol": 3}}),
        ("expiry,strike,vol\n1,100,0.2\n", {}),
        ("expiry,strike,vol\n23.01.2023,100,0.2\n", {"date": "2022-01-23"}),
        ("date,expiry,strike,vol\n2021-12-31,20230101,100,0.3\n2022-01-01,20230101,100,0.2\n", {}),
        ("term,strike,vol,b,a\n1,100,0.9,0.1,0.3\n", {"columns": {"bid": "b", "ask": "a"}}),
    ],
)
def test_keys_make_any_plain_table_of_quotes_readable(saved, text, keys):
    quotes = read_vol_quotes(QuoteFile(file=saved(text), **keys))
    assert quotes.to_dict("records") == [{"maturity": 1, "strike": 100, "vol": 0.2}]


def test_cboe_forwards_come_from_parity_and_volatilities_from_out_of_the_money(saved):
    lines = ['\nIndex,Last: 100\n"Date: June 11, 2022, 8:47 PM EDT",Bid: 0']
    lines.append("Expiration Date,Calls,Bid,Ask,IV,Strike,Puts,Bid,Ask,IV")
    for strike in (90, 100, 110):
        call, put = (
            ql.blackFormula(kind, strike, 103, 0.2, 0.96) for kind in (ql.Option.Call, ql.Option.Put)
        )
        lines.append(f"Sun Jun 11 2023,C,{call - 1},{call + 1},0.19,{strike},P,{put - 1},{put + 1},0.21")
    lines.append("Sun Jun 11 2023,C,0,0.1,0.9,300,P,0,0,0")
    quotes = read_vol_quotes(QuoteFile(file=saved("\n".join(lines))))
    np.testing.assert_allclose(quotes[["maturity", "forward"]], [[1, 103]] * 4)
    np.testing.assert_array_equal(quotes.vol, [0.21, 0.21, 0.19, np.nan])


def test_cboe_spot_value(shared_data):
    last = read_vol_quotes(QuoteFile(file=str(shared_data / "vol/cboe_quotes.csv"))).iloc[-1]
    assert (last.strike, last.vol, round(last.maturity * 365)) == (10_000, 0.2084, 1651)
    assert 4200 < last.forward < 4400  # Calls are dearer than puts at 4,200, and cheaper at 4,400.
