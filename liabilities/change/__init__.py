"""The analysis of change: the walk from an opening valuation to a closing one."""
