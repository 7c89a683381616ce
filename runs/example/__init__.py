"""Data files: the run file and policies of `tailcube demo`, and the run file of `tailcube init`."""
