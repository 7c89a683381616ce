"""Redraw the manual's pictures: `python -m docs.tools.pictures`.

The picture of the workbook needs LibreOffice (`soffice`) and Poppler (`pdftoppm`).
"""

import io
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from PIL import Image, ImageOps

import runs
from assets import TargetVol, unit_prices
from docs.tools.examples import DOCS, code_blocks
from esg import BlackScholes, ConstantRate, ScenarioSet, generate

NAVY = "#1f3864"
GREY = "#8c96a3"
QUARTER_END = """
[reserves]

[solvency.assets]
cash = 1_500_000
bonds = [{ face = 2_500_000, coupon = 0.03, maturity = 10 }]

[stresses]
"Equity down 30%" = { equity_jump = -0.3 }
"Rates down 1 point" = { rate_shift = -0.01 }
"Volatility up 5 points" = { vol_shift = 0.05 }
"""


def save(image: Image.Image, name: str) -> None:
    """Store a picture with a small palette, which keeps the repository light."""
    reduced = image.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    reduced.save(DOCS / "images" / f"{name}.png", optimize=True)


def save_figure(figure: Figure, name: str) -> None:
    png = io.BytesIO()
    figure.savefig(png, dpi=110, bbox_inches="tight")
    save(Image.open(png), name)


def draw_tutorial() -> None:
    """Run the Python tutorial, and save the charts that it draws."""
    names: dict[str, Any] = {}
    for block in code_blocks(DOCS / "tutorial" / "python.md"):
        exec(block.text, names)
    save_figure(names["fan"].figure, "scenario-fan")
    save_figure(names["cash_flows"].figure, "cash-flows")
    save_figure(names["losses"].figure, "losses")


def draw_target_volatility() -> None:
    """One daily scenario with a turbulent third year."""
    index = BlackScholes(vol={"times": [2, 3, 5], "vols": [0.12, 0.4, 0.15]}, drift=0.06)
    market = {"rates": ConstantRate(rate=0.02), "equity": {"index": index}}
    cube = generate(ScenarioSet(measure="real_world", count=2, years=5, steps_per_year=252, **market))
    fund = unit_prices(TargetVol(target=0.1, window=0.25, initial_vol=0.12), cube).sel(scenario=1).values
    equity = cube.equity.sel(scenario=1, asset="index").values
    cash_growth = np.exp(0.02 / 252)
    weight = (fund[1:] / fund[:-1] - cash_growth) / (equity[1:] / equity[:-1] - cash_growth)

    figure, (prices, weights) = plt.subplots(2, sharex=True, figsize=(7.5, 4.2), height_ratios=[2, 1])
    prices.plot(cube.time, equity, color=GREY, linewidth=1, label="Index")
    prices.plot(cube.time, fund, color=NAVY, linewidth=1.3, label="Fund with a 10% target")
    prices.set(ylabel="Unit price", title="A target-volatility fund in a turbulent third year")
    prices.legend(frameon=False)
    weights.fill_between(cube.time[:-1], weight, color=NAVY, alpha=0.6, linewidth=0)
    weights.set(xlabel="Year", ylabel="Equity weight", xlim=(0, 5), ylim=(0, 1))
    for axes in (prices, weights):
        axes.spines[["top", "right"]].set_visible(False)
    save_figure(figure, "target-volatility")


def draw_data_flow() -> None:
    stages = [
        ("Market models,\ncurves and quotes", "esg", "Scenario cube"),
        ("Fund rules", "assets", "Unit prices"),
        ("Policies, products\nand mortality", "liabilities", "Results"),
        ("", "reports", "Workbook"),
    ]
    figure, axes = plt.subplots(figsize=(8, 2.1))
    axes.set(xlim=(-0.45, 3.45), ylim=(-0.8, 1.3))
    axes.axis("off")
    arrow = {"arrowstyle": "-|>", "color": NAVY}
    box = {"boxstyle": "round,pad=0.7", "facecolor": NAVY, "linewidth": 0}
    for x, (inputs, package, output) in enumerate(stages):
        axes.text(x, 0, output.center(14), ha="center", va="center", color="white", bbox=box)
        axes.text(x, -0.6, package, ha="center", family="monospace", color=NAVY)
        if inputs:
            axes.annotate(inputs, (x, 0.25), (x, 0.8), ha="center", va="bottom", arrowprops=arrow)
        if x > 0:
            axes.annotate("", (x - 0.35, 0), (x - 0.65, 0), arrowprops=arrow)
    save_figure(figure, "data-flow")


def draw_workbook(folder: Path) -> None:
    """The first printed page for the demo's book with further analyses, without its margins and footer."""
    example = Path(runs.__file__).parent / "example"
    shutil.copy(example / "policies.csv", folder)
    run_file = folder / "run.toml"
    run_file.write_text((example / "run.toml").read_text().replace("5000", "1000") + QUARTER_END)
    runs.run(run_file, folder)
    runs.greeks(run_file, folder)
    draw_first_page(folder)


def draw_first_page(folder: Path) -> None:
    report = runs.report(folder).report
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    subprocess.run(["soffice", profile, "--headless", "--convert-to", "pdf", report], cwd=folder, check=True)
    subprocess.run(
        ["pdftoppm", "-png", "-singlefile", "-r", "110", "report.pdf", "page"], cwd=folder, check=True
    )
    page = Image.open(folder / "page.png").convert("RGB")
    body = page.crop((0, 0, page.width, int(0.93 * page.height)))
    save(ImageOps.expand(body.crop(ImageOps.invert(body).getbbox()), 12, "white"), "workbook")


if __name__ == "__main__":
    draw_tutorial()
    draw_target_volatility()
    draw_data_flow()
    with tempfile.TemporaryDirectory() as scratch:
        draw_workbook(Path(scratch))
