import pytest

from esg.core.errors import InputError
from runs.readers.policies.fund_map import FundMap, read_fund_map


def read(folder, text, **keys):
    (folder / "map.csv").write_text(text)
    return read_fund_map(FundMap(file="map.csv", **keys), folder)


@pytest.mark.parametrize(
    ("text", "assets"),
    [
        ("name,stocks,bonds\nsafe,0.25,0.75\n", None),
        ("fund,1,2\nsafe,25%,75%\n", ["stocks", "bonds"]),
        ("Bonds,Fund,Stocks,Remarks\n0.75,safe,0.25,checked\n", ["stocks", "bonds"]),
    ],
    ids=["by heading", "in order", "picked by heading"],
)
def test_weights_go_to_their_assets(tmp_path, text, assets):
    fund = read(tmp_path, text, assets=assets, fees={"safe": 0.003})["safe"]
    assert (fund.weights, fund.fee) == ({"stocks": 0.25, "bonds": 0.75}, 0.003)


@pytest.mark.parametrize(
    ("rows", "keys", "cause"),
    [
        ("safe,25,75", {}, "row 2: weights must be decimals"),
        ("safe,0.2,0.8\nsafe,0.3,0.7", {}, "row 3, column 'fund': each fund needs a name of its own"),
        ("safe,0.2,0.8", {"assets": ["one"]}, "has 2 columns of weights"),
        ("safe,0.2,0.8", {"fees": {"save": 0.01}}, "did you mean 'safe'"),
    ],
)
def test_a_bad_map_is_refused(tmp_path, rows, keys, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, f"fund,stocks,bonds\n{rows}\n", **keys)
