import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from benchmarks.calibration import QuantLibHeston
from esg.calibration.surface import fit_surface
from esg.core.errors import InputError
from esg.models.equity import Heston
from esg.models.rates import ConstantRate
from esg.models.scenario_set import ScenarioSet
from esg.pricing.transform import model_vols
from runs import calibrate_index, calibrate_rates, calibrate_surface
from runs.cli.calibrate import app
from runs.readers.market.histories import HistoryFile, read_index, read_rates, read_vix
from runs.readers.market.vol_quotes import QuoteFile, read_vol_quotes

pytestmark = pytest.mark.filterwarnings("ignore:the data cannot identify")
SURFACE = "vol/spx_iv_20230215.csv"


def printed(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def written(folder, text):
    (folder / "data.csv").write_text(text)
    return str(folder / "data.csv")


@pytest.mark.parametrize(
    ("file", "count", "levels"),
    [
        ("yahoo_gspc", 20_845, {"1927-12-30": 17.66, "1987-10-19": 224.839996, "2010-12-31": 1257.640015}),
        ("fred_blank", 2609 - 95, {"2016-02-12": 1864.78, "2026-02-11": 6941.47}),
        ("fred_dot", 927 - 33, {"2016-09-12": 2159.04, "2020-03-31": 2584.59}),
        ("shiller", 1866, {"1871-01-01": 4.44, "2000-01-01": 1425.59, "2026-06-01": 7450.03}),
    ],
)
def test_index_spot_values(shared_data, file, count, levels):
    found = read_index(HistoryFile(file=f"{shared_data}/sp500/{file}.csv")).levels
    assert len(found) == count
    assert {date: found[date] for date in levels} == levels


def test_vix_spot_values(shared_data):
    vix = read_vix(HistoryFile(file=f"{shared_data}/vol/vix.csv"))
    assert (len(vix), vix["1990-01-02"], vix.max(), vix.iloc[-1]) == (8249, 0.1724, 0.8269, 0.326)
    assert vix.idxmax() == pd.Timestamp("2020-03-16")


def test_rate_spot_values(shared_data):
    for year, expected in {2023: (194, 0.0379, 0.0466), 2000: (251, 0.0658, 0.0512)}.items():
        rates = read_rates(HistoryFile(file=f"{shared_data}/treasury/par_{year}.csv", column="10 Yr")).rates
        assert (len(rates), rates.iloc[0], rates.iloc[-1]) == expected
    shiller = HistoryFile(file=f"{shared_data}/sp500/shiller.csv")
    rates = read_rates(shiller).rates
    assert (rates.iloc[0], rates.index[-1]) == (0.0532, pd.Timestamp("2023-09-01"))
    assert read_index(shiller).dividend_yields.index[-1] == pd.Timestamp("2023-06-01")


def test_quote_spot_values(shared_data):
    quotes = read_vol_quotes(QuoteFile(file=f"{shared_data}/{SURFACE}"))
    assert (len(quotes), quotes.maturity.nunique(), quotes.vol.count()) == (7423, 48, 6749)
    quote = quotes[(quotes.maturity.round(2) == 1) & (quotes.strike.round() == 4300)].squeeze()
    assert (quote.vol, quote.forward) == pytest.approx(((0.181635 + 0.182620) / 2, 4307.8925), rel=3e-6)


def test_a_zero_rate_is_missing_only_among_high_ones(tmp_path):
    values = [3.1, 0, 2.9, 0.2, 0, -0.1]
    file = written(tmp_path, "DATE,DTB3\n" + "".join(f"2020-0{m}-01,{v}\n" for m, v in enumerate(values, 1)))
    assert list(read_rates(HistoryFile(file=file, units="percent")).rates) == [0.031, 0.029, 0.002, 0, -0.001]


def test_spx_fit_is_as_close_as_quantlibs(shared_data):
    quotes = (
        read_vol_quotes(QuoteFile(file=f"{shared_data}/{SURFACE}")).dropna().query("maturity >= 0.25")[::12]
    )
    fit, peer = fit_surface(quotes), QuantLibHeston(quotes)
    peer.calibrate()
    assert fit.quality["rms_error"] <= peer.rms_error() + 1e-9
    assert fit.quality["rms_error"] == pytest.approx(peer.rms_error(fit.table), abs=1e-8)
    assert fit_surface(quotes, "svjd").quality["rms_error"] < fit.quality["rms_error"]


def test_a_fit_that_wants_more_xi_than_a_run_file_allows_says_so(shared_data):
    """On these quotes QuantLib, which has no bounds, goes on to xi = 26 and fits a little closer."""
    quotes = read_vol_quotes(QuoteFile(file=f"{shared_data}/{SURFACE}")).dropna().query("maturity >= 0.25")
    fit = fit_surface(quotes[::40])
    assert fit.model.xi == 10
    assert "end of its range" in fit.estimates["xi"].doubt


@pytest.mark.parametrize(
    "command",
    [
        f"surface {SURFACE} --moneyness 0.8 1.2",
        "index sp500/shiller.csv --model svjd --start 1990-01-01",
        "index sp500/fred_dot.csv --dividend-yield 0.02 --vix vol/vix.csv",
        "rates sp500/shiller.csv",
        "rates treasury/par_2000.csv --column 3mo",
    ],
)
def test_the_printed_table_is_a_run_files_and_agrees_with_the_json(shared_data, monkeypatch, command):
    monkeypatch.chdir(shared_data)
    (tables,) = tomllib.loads(printed(*command.split()))["scenarios"].values()
    summary = json.loads(printed(*command.split(), "--json"))
    assert summary["table"] == (tables.get("rates") or tables["equity"]["index"])
    rest = {
        "rates": ConstantRate(rate=0),
        "equity": {"x": {"model": "black_scholes", "vol": 0.2, "drift": 0}},
    }
    ScenarioSet(measure=summary["measure"], count=1, **rest | tables)


def test_plain_table_in_percent_with_a_spot_gives_back_the_model(tmp_path):
    model = Heston(spot=50, v0=0.05, kappa=1.5, theta=0.03, xi=0.6, rho=-0.5)
    strikes, rows = [40, 45, 50, 55, 60], ["Maturity;Strike;Vol"]
    for maturity in (0.25, 1, 3):
        vols = model_vols(strikes, maturity, ConstantRate(rate=0.01), model)
        rows += [f"{maturity};{strike};{100 * vol}" for strike, vol in zip(strikes, vols, strict=True)]
    file = written(tmp_path, "\n".join(rows))
    market = ["--spot", 50, "--rate", 0.03, "--dividend-yield", 0.02]
    found = json.loads(printed("surface", file, *market, "--read", "units=percent", "--json"))
    assert Heston(spot=50, **found["table"]) == model
    with pytest.raises(InputError, match='set --read units="percent"'):
        printed("surface", file, *market)
    with pytest.raises(InputError, match="no column 'forward'"):
        calibrate_surface(file, read={"units": "percent"})
    with pytest.raises(InputError, match="same units as the forward"):
        calibrate_surface(file, spot=1e-3, rate=0, read={"units": "percent"})
    with pytest.raises(InputError, match=r"only 0 quotes\. 15 quotes that mature within 5 years"):
        calibrate_surface(file, spot=50, rate=0, min_maturity=5, read={"units": "percent"})


def test_dividends_must_be_stated_and_are_reported(shared_data):
    fred = shared_data / "sp500/fred_blank.csv"
    with pytest.raises(InputError, match="does not say whether the series includes dividends"):
        calibrate_index(fred)
    fit = calibrate_index(fred, dividends="excluded")
    assert "excludes dividends, and so does drift" in fit.notes[0]
    growth = np.log(6941.47 / 1864.78) / 10
    assert fit.model.drift - fit.model.theta / 2 == pytest.approx(growth, abs=1e-4)
    shiller = calibrate_index(shared_data / "sp500/shiller.csv")
    assert shiller.data["averaged"]
    assert 0.04 < shiller.data["dividend_yield_added"] < 0.045
    yahoo = calibrate_index(shared_data / "sp500/yahoo_gspc.csv", dividends="included", start="2008-01-01")
    assert "looks like a price index" in yahoo.notes[1]


def test_ten_months_of_yields_do_not_identify_mean_reversion(shared_data):
    fit = calibrate_rates(shared_data / "treasury/par_2023.csv", read={"column": "1 Mo"})
    assert {"mean", "speed"} <= set(fit.unidentified)
    assert fit.model.initial == pytest.approx(2 * np.log(1.028), abs=1e-7)


@pytest.mark.parametrize(
    ("command", "text", "cause"),
    [
        ("rates", "date,a,b\n2020-01-01,0.01,0.02", '--column "a"'),
        ("rates", "date,rate\n2020-01-01,1.5", "row 2.*1.5 may mean 1.5%"),
        ("rates", "date,rate\n2020-01-01,0.01\n2020-01-01,0.02", "row 3.*repeats the date"),
        ("rates", "date,rate\n01/02/2020,0.01", '--read date_order="day_first"'),
        ("index", "date,x\n2020-01-01,-0.01", "levels, not returns"),
        ("surface", "maturity,strike,forward,bid,ask\n1,100,100,0.21,0.2", "above the ask"),
        ("surface", "maturity,strike,forward,vol\n1,90,100,0.2\n1,95,100,0.2\n1,100,100,20", "row 4"),
    ],
)
def test_refusals(tmp_path, command, text, cause):
    with pytest.raises(InputError, match=cause):
        printed(command, written(tmp_path, text + "\n"))


def test_columns_are_named_from_the_command_line(tmp_path):
    rates = 0.03 + 0.01 * np.sin(np.arange(40) / 2)
    days = pd.date_range("2020-01-01", periods=40, freq="MS")
    plain = pd.DataFrame({"date": days, "rate": rates}).to_csv(index=False)
    expected = printed("rates", written(tmp_path, plain)).partition("\n\n")[0]
    sas = pd.DataFrame({"a": 1, "b": rates, "Tag": (days - pd.Timestamp("1960-01-01")).days})
    keys = ("--read", "columns.date=Tag", "--read", "columns.value=2", "--read", "date_epoch=1960")
    found = printed("rates", written(tmp_path, sas.to_csv(index=False)), *keys)
    assert "vasicek" in expected
    assert found.startswith(expected)
