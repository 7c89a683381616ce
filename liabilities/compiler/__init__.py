"""A small compiler for formulas that are written for one path. It knows nothing of insurance.

`tracing` runs the formulas on `symbols`, which records a `graph`. `simplify` and `schedule` decide what to
compute and where, `loops` writes that as vector code, and `native` loads it.
"""
