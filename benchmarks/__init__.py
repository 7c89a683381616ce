"""tailcube timed beside its peers: `python -m benchmarks [NAME …]`.

Each benchmark is a function of `size`, the share of its full work to do, and yields the lines to print.
"""
