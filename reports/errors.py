"""The exception for results that cannot be reported."""


class ReportError(ValueError):
    """Results cannot be reported or plotted. The message names the file and the cause."""
