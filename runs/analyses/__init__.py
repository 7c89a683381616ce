"""The analyses that `project` and `run` add when the run file has their tables."""
