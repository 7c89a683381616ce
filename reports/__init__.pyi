from .errors import ReportError
from .excel.content import Chart
from .metrics.summary import summarise
from .metrics.tail import tail_expectation, value_at_risk
from .plots import plot_cash_flows, plot_fan, plot_losses
from .tables import TableSheet, write_tables

__all__ = [
    "Chart",
    "ReportError",
    "TableSheet",
    "plot_cash_flows",
    "plot_fan",
    "plot_losses",
    "summarise",
    "tail_expectation",
    "value_at_risk",
    "write_tables",
]
