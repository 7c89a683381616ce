"""Merging changes into a table of terms, as `extends` and stresses do."""

from typing import Any

from esg.core.spec import Spec

Table = dict[str, Any]
_TAGS = ("model", "kind")
_ALTERNATIVES = {  # Each key, and the keys that replace it.
    "drift": {"risk_premium"},
    "risk_premium": {"drift"},
    "term_premium": {"long_run_rate"},
    "long_run_rate": {"term_premium"},
    "correlation": {"return_correlation"},
    "variance_correlation": {"return_correlation"},
    "return_correlation": {"correlation", "variance_correlation"},
}


def merged(base: Table, changes: Table) -> Table:
    """Merge nested tables key by key. A table that names another model or kind replaces the old one."""
    if any(tag in base and changes.get(tag, base[tag]) != base[tag] for tag in _TAGS):
        return changes
    result = {
        key: value for key, value in base.items() if changes.keys().isdisjoint(_ALTERNATIVES.get(key, ()))
    }
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if both_tables else value
    return result


def as_table(value: Any) -> Any:
    """Turn specs back into nested tables of the terms that were given, with their model or kind."""
    if isinstance(value, Spec):
        value = {key: term for key, term in value if key in value.model_fields_set or key in _TAGS}
    return {key: as_table(term) for key, term in value.items()} if isinstance(value, dict) else value
