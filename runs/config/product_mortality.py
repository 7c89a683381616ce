"""Products that have a mortality basis of their own in a run file."""

from pathlib import Path
from typing import Any

from esg.core.merge import Table, merged
from runs.readers.mortality.basis import names_rates, read_mortality


def with_product_mortality(document: Table, path: Path) -> Table:
    """The document, with each product's `mortality` table read. One that names no rates adjusts the run's."""
    products = dict(document["products"]) if _own_tables(document) else {}
    for name, table in _own_tables(document).items():
        if not names_rates(table) and isinstance(shared := document.get("mortality"), dict):
            table = _adjusted(shared, table)
        basis, _ = read_mortality(table, path, f"products.{name}.mortality")
        products[name] = products[name] | {"mortality": basis}
    return document | {"products": products} if products else document


def with_stressed_mortality(document: Table, changes: Table) -> Table:
    """The document, with a stress's changes to mortality merged into each product's own table."""
    tables = {name: {"mortality": merged(table, changes)} for name, table in _own_tables(document).items()}
    return merged(document, {"products": tables}) if tables else document


def _adjusted(shared: Table, changes: Table) -> Table:
    """A product's key for both sexes also replaces the run's key for one sex."""
    both = {key: value for key, value in changes.items() if key not in ("male", "female")}
    sexes = {
        sex: merged({"file": own} if isinstance(own, str) else own, both)
        for sex in ("male", "female")
        if isinstance(own := shared.get(sex), str | dict)
    }
    return merged(shared | sexes, changes)


def _own_tables(document: Table) -> dict[str, Table]:
    products: Any = document.get("products")
    return {
        name: own
        for name, terms in (products.items() if isinstance(products, dict) else ())
        if isinstance(terms, dict) and isinstance(own := terms.get("mortality"), dict)
    }
