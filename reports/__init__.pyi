from .errors import ReportError
from .metrics.summary import summarise
from .metrics.tail import tail_expectation, value_at_risk

__all__ = ["ReportError", "summarise", "tail_expectation", "value_at_risk"]
