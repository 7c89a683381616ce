"""Files of swaption volatilities as people save them, and the command that fits them."""

import tomllib

import openpyxl
import pytest

import runs
from esg import InputError, TailcubeWarning
from runs.readers.market.curves import CurveFile, read_curve
from runs.readers.market.swaption_vols import SwaptionFile, read_swaption_vols
from tests.runs.command import tailcube

EXPECTED = [0.5, 1, 0.008, 0.5, 10, 0.00755, 5, 1, 0.007, 5, 10, 0.0065]


def read(folder, text, **keys):
    (folder / "vols.csv").write_text(text, encoding="utf-8")
    return read_swaption_vols(SwaptionFile(file="vols.csv", **keys), folder).table


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Tenor,12M,120M\n6M,80,75.5\n60M,70,65", {"vol_type": "normal"}),
        (",1Y,10Y\n6M,0.008,0.00755\n5Y,0.007,0.0065", {}),
        (",1Y,10Y\n6M,0.8%,0.755%\n5Y,0.7%,0.65%", {}),
        (",1Y,10Y\n6M,0.8,0.755\n5Y,0.7,0.65", {"vol_type": "normal"}),
        (",1Y,10Y\n6M,80bp,75.5 bp\n5Y,70bp,65bp", {}),
        ("Normal vols\n\nExpiry;1 Yr;10 Yr\n6 Mo;80;75,5\n5 Yr;70;65", {}),
        ("EUR swaptions (bp),,\n,Swap tenor,\nExpiry,1,10\n0.5,80,75.5\n5,70,65", {}),
        ("Swap \\ Option,6M,5Y\n1Y,80,70\n10Y,75.5,65", {"units": "bp"}),
        ("Expiry,1Y,5Y,10Y\n6M,80,N/A,75.5\n2Y,,,\n5Y,70,-,65", {"units": "bp"}),
        ("10Y,1Y,Expiry,Remarks\n75.5,80,6M,stale\n65,70,5Y,", {"units": "bp"}),
        ("tenor,expiry,vol\n10,5,0.0065\n1,5,0.007\n1,0.5,0.008\n10,0.5,0.00755", {}),
        ("Expiry (months),Swap tenor,Normal vol (bp)\n6,1Y,80\n6,10Y,75.5\n60,1Y,70\n60,10Y,65", {}),
        (
            "T,N,mid\n6M,1,80\n6M,10,75.5\n5Y,1,70\n5Y,10,65",
            {"units": "bp", "columns": {"expiry": "T", "tenor": 2, "vol": "mid"}},
        ),
    ],
)
def test_every_layout_gives_the_same_quotes(tmp_path, text, keys):
    quotes = read(tmp_path, text, **keys)
    assert quotes[["expiry", "tenor", "vol"]].to_numpy().ravel() == pytest.approx(EXPECTED)


@pytest.mark.parametrize("cells", ["25,20", "0.25,0.2", "25%,20%"])
def test_lognormal_volatilities_in_any_units(tmp_path, cells):
    quotes = read(tmp_path, f"Shifted Black vols\nExpiry,1Y,10Y\n1Y,{cells}", shift=0.02)
    assert (quotes.lognormal_vol.tolist(), quotes["shift"].tolist()) == ([0.25, 0.2], [0.02, 0.02])


@pytest.mark.parametrize(
    ("text", "message"),
    [("Expiry,1Y,10Y\n1Y,80,75", "Normal is assumed"), ("Tenor,1Y,10Y\n2Y,0.008,0.007", "rows are taken as")],
)
def test_an_assumption_is_warned_of(tmp_path, text, message):
    with pytest.warns(TailcubeWarning, match=message):
        assert read(tmp_path, text).tenor.tolist() == [1, 10]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Expiry,1Y,10Y\n1Y,0.6,0.5", "normal or lognormal; set vol_type"),
        ("Expiry,1Y,10Y\n1Y,25,20", "normal or lognormal; set vol_type"),
        ("expiry,tenor,vol\n1,1,25%", "normal or lognormal; set vol_type"),
        ("Shifted lognormal\nExpiry,1Y,10Y\n1Y,25,20", "give the shift"),
        ("Expiry (bp),1Y,5Y,10Y\n1Y,80,0.0075,70", "row 2, column '5Y': .* units may differ"),
        ("Expiry,1Y,10Y\n1Y,0.008,-0.007", "row 2, column '10Y': .* negative"),
        ("Expiry,1Y,10Y\n1Y,0.008,0.007\n12M,0.008,0.007", "row 3, .* same expiry and tenor"),
        ("Expiry,1Y,5Y,1OY\n1Y,0.008,0.007,0.007", "'1OY' is not a term"),
        ("Expiry,6M,10Y\n1Y,0.008,0.007", "set rows"),
        ("expiry,tenor,vol\n12,120,0.007", "too large for years"),
        ("expiry,tenor,strike,vol\n1,1,-0.01,0.007\n1,1,0,0.007\n1,1,0.01,0.007", "distances from the money"),
    ],
)
def test_a_doubtful_file_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("options", [["--model", "g2"], ["--vol-times", "2,10"], ["--speed", "0.03"]])
def test_the_printed_table_prices_the_swaptions_as_the_fit_says(tmp_path, monkeypatch, options):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "vols.csv").write_text("Expiry,2Y,5Y,10Y\n1Y,26,23,20\n2Y,25,22,19\n5Y,21,19,17\n10Y,17,16,")
    (tmp_path / "curve.csv").write_text("maturity,rate\n1,0.01\n10,0.02\n30,0.025")
    keys = ["--read", "vol_type=lognormal", "--read", "shift=0.01", "--curve-read", "compounding=continuous"]

    command = ["calibrate", "swaptions", "vols.csv", "--curve", "curve.csv", *keys, *options]
    text, summary = tailcube(*command).out, tailcube(*command, "--json").json
    assert tomllib.loads(text)["scenarios"]["pricing"]["rates"] == summary["table"]
    contract = '[price.one]\nkind = "swaption"\noption = "payer"\nexpiry = 1\ntenor = 2\n'
    (tmp_path / "price.toml").write_text(contract + text.replace("scenarios.pricing", "price.one"))
    figures = runs.price("price.toml")["one"]
    assert figures["normal_vol"] == pytest.approx(summary["quality"]["by_swaption"][0]["model_vol"], rel=1e-9)


def test_a_sheets_name_can_state_the_type(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Black vols"
    for row in ([None, "EUR"], [], [None, None, 1, 10], [None, "6M", 0.3, 0.25]):
        book.active.append(row)
    book.save(tmp_path / "vols.xlsx")
    quotes = read_swaption_vols(SwaptionFile(file="vols.xlsx"), tmp_path).table
    assert (quotes.tenor.tolist(), quotes.lognormal_vol.tolist()) == ([1, 10], [0.3, 0.25])


def test_published_files(shared_data):
    folder = shared_data / "swaption"
    euro = read_swaption_vols(SwaptionFile(file="ore_eur_20240610.csv"), folder).table
    assert len(euro) == 280
    assert euro.query("expiry == 1.5 and tenor == 10").vol.item() == 0.0081462997
    curve = read_curve(CurveFile(file="usd_20190705_discount.csv"), folder)
    assert curve.discount(3659 / 365) == pytest.approx(0.838103817)
    # QuantLib reaches 6.5367 bp with either model, since its G2++ stops where the two speeds are equal.
    for model, error in (("hull_white", 6.5367e-4), ("g2", 5.9630e-4)):
        fit = runs.calibrate_swaptions(folder / "usd_20190705_vols.csv", curve, model, read={"units": "bp"})
        assert fit.quality["rms_error"] == pytest.approx(error, abs=1e-8)
