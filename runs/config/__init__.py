"""The run file, read and validated."""
