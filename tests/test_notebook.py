import ast
import importlib
from pathlib import Path

import pytest

nbclient = pytest.importorskip("nbclient")
nbformat = pytest.importorskip("nbformat")

NOTEBOOK = Path(__file__).parents[1] / "examples" / "guarantee_study.ipynb"
PACKAGES = ("esg", "assets", "liabilities", "reports")
CHECKS = """
book = priced.loc["Whole book"]
assert abs(greeks["net_cost"].sel(line="Whole book") - book["net_cost"]) < 1e-9 * book["guarantee_cost"]
assert (greeks["delta"] < 0).all() and (stressed["change"].sel(stress="equity falls 30%") > 0).all()
for name, product in products.items():
    underpriced = priced.loc[name, "net_cost"] > 0
    assert (fees["guarantee_fee"].sel(product=name) > product.guarantee_fee) == underpriced
"""


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_the_notebook_is_stored_without_outputs_and_uses_public_names_only():
    cells = code_cells(nbformat.read(NOTEBOOK, as_version=4))
    assert not any(cell.outputs or cell.execution_count for cell in cells)
    for node in ast.walk(ast.parse("\n".join(cell.source for cell in cells))):
        assert not isinstance(node, ast.ImportFrom)
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in PACKAGES:
            assert node.attr in importlib.import_module(node.value.id).__all__


def test_the_notebook_runs_without_warnings_and_its_figures_agree(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # so that the kernel shows its plots inline
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CHECKS))
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    for cell in code_cells(notebook):
        pictures = sum("image/png" in output.get("data", {}) for output in cell.outputs)
        assert pictures == cell.source.count("reports.plot_")
        assert not [output.text for output in cell.outputs if "Warning" in output.get("text", "")]
