import sys

import numpy as np
import pytest
import xarray as xr

import assets
import esg
from reports import ReportError, plot_cash_flows, plot_fan, plot_losses, summarise
from tests.reports.synthetic import synthetic

pyplot = pytest.importorskip("matplotlib.pyplot")

RESULTS = synthetic("real", "real_world", antithetic=True)


@pytest.fixture(autouse=True)
def _draw_and_close_figures():
    pyplot.switch_backend("agg")
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
    pyplot.close("all")


@pytest.fixture(scope="module")
def cube():
    equity = {"stocks": esg.BlackScholes(vol=0.2), r"US$ \or A$": esg.BlackScholes(vol=0.05)}
    market = {"rates": esg.ConstantRate(rate=0.03), "equity": equity, "correlation": [[1, 0], [0, 1]]}
    return esg.generate(esg.ScenarioSet(measure="risk_neutral", count=200, years=2, **market))


def fan_at(ax, time):
    """The 5th, 25th, 50th, 75th and 95th percentiles that are drawn at a time."""
    points = np.vstack([ax.lines[0].get_xydata(), *(band.get_paths()[0].vertices for band in ax.collections)])
    return np.unique(points[np.isclose(points[:, 0], time), 1])


def percentiles(values):
    return np.sort(values)[len(values) * np.array([5, 25, 50, 75, 95]) // 100 - 1]


@pytest.mark.parametrize("position", [0, 1])
def test_the_fan_of_a_cube_draws_the_chosen_assets_percentiles(cube, position):
    name = str(cube["asset"].values[position])
    ax = plot_fan(cube, asset=name if position else None)
    assert fan_at(ax, 2) == pytest.approx(percentiles(cube["equity"].isel(asset=position, time=-1)))
    assert name in ax.get_title() and "years" in ax.get_xlabel()


def test_the_fan_of_unit_prices_goes_on_the_axes_given(cube):
    prices = assets.unit_prices(assets.FixedMix(weight=0.6, asset="stocks"), cube)
    ax = pyplot.subplots()[1]
    assert plot_fan(prices, ax=ax) is ax
    assert fan_at(ax, 2) == pytest.approx(percentiles(prices.isel(time=-1)))


@pytest.mark.parametrize(("product", "opening"), [(None, 800_000), ("savings", 400_000)])
def test_the_fan_of_accounts_starts_from_the_opening_account(product, opening):
    accounts = RESULTS["account_value"].sel(year=5)
    accounts = accounts.sel(product=product) if product else accounts.sum("product")
    ax = plot_fan(RESULTS, product=product)
    assert fan_at(ax, 0).tolist() == [opening]
    assert fan_at(ax, 5) == pytest.approx(percentiles(accounts))
    assert fan_at(plot_fan(RESULTS["account_value"], product=product), 5) == pytest.approx(fan_at(ax, 5))


def test_losses_mark_the_mean_var_and_cte_with_the_summarys_error():
    losses = np.sort((RESULTS["pv_claims"] - RESULTS["pv_fees"]).sum("product"))
    ax = plot_losses(RESULTS, level=0.98)
    marks = [line.get_xdata()[0] for line in ax.lines]
    assert marks == pytest.approx([losses.mean(), losses[391], losses[392:].mean()])
    assert sum(bar.get_height() for bar in ax.patches) == pytest.approx(1)
    assert f"(std error {summarise(RESULTS)['cte98_std_error'].iloc[-1]:,.0f})" in ax.lines[2].get_label()


def test_cash_flows_are_the_yearly_means_of_a_stored_file(tmp_path):
    RESULTS.to_netcdf(tmp_path / "real.nc")
    with xr.open_dataset(tmp_path / "real.nc") as stored:
        claims, benefits = plot_cash_flows(stored, flows=["claims", "benefits"], product="income").lines
    income = RESULTS.sel(product="income")
    assert claims.get_ydata() == pytest.approx(income["claims"].mean("scenario").values)
    assert benefits.get_ydata() == pytest.approx(income["mean_benefits"].values)


@pytest.mark.parametrize(
    ("plot", "cause"),
    [
        (lambda cube: plot_fan(cube, "price"), "no variable 'price'.*choose from equity"),
        (lambda cube: plot_fan(cube, asset="bonds"), "no asset 'bonds'.*choose from stocks"),
        (lambda cube: plot_fan(cube, "discount", asset="stocks"), "discount has no dimension asset"),
        (lambda cube: plot_fan(cube["equity"].isel(time=0)), "by scenario and by time"),
        (lambda cube: plot_fan(cube["equity"].where(cube["time"] < 1)), "NaN"),
        (lambda cube: plot_fan(RESULTS, product="gmdb"), "no product 'gmdb'; choose from income, savings"),
        (lambda cube: plot_losses(cube), "not a tailcube results file"),
        (lambda cube: plot_cash_flows("results/real.nc"), "must be an xarray Dataset"),
        (lambda cube: plot_cash_flows(RESULTS, flows="tax"), "no cash flow 'tax'"),
    ],
)
def test_what_cannot_be_plotted_is_refused_before_a_figure_is_made(cube, plot, cause):
    with pytest.raises(ReportError, match=cause):
        plot(cube)
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("plot", [plot_fan, plot_losses, plot_cash_flows])
def test_a_plot_without_matplotlib_names_the_extra(plot, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ReportError, match=r"install tailcube\[plot\]"):
        patch.setitem(sys.modules, "matplotlib", None)
        plot(RESULTS)


@pytest.mark.parametrize("size", [(7.5, 4.2), (4, 3)])
def test_the_legend_is_clear_of_the_bands_bars_and_marks(cube, size):
    fan, losses = (pyplot.subplots(figsize=size, layout="constrained")[1] for _ in range(2))
    plot_fan(cube, ax=fan)
    plot_losses(RESULTS, ax=losses)
    for ax in (fan, losses):
        ax.figure.canvas.draw()
        points = [band.get_paths()[0].vertices for band in ax.collections]
        tops = [ax.transData.transform(band)[:, 1].max() for band in points]
        tops += [drawn.get_window_extent().y1 for drawn in (*ax.patches, *ax.lines)]
        assert max(tops) < ax.get_legend().get_window_extent().y0


@pytest.mark.parametrize("product", [None, "savings"])
def test_losses_by_product_are_summed_or_chosen(product):
    by_product = RESULTS["pv_claims"] - RESULTS["pv_fees"]
    ours, expected = (plot_losses(data, product=product).lines for data in (by_product, RESULTS))
    assert [line.get_xdata()[0] for line in ours] == pytest.approx([line.get_xdata()[0] for line in expected])
