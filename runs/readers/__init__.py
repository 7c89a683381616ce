"""Readers of users' files. They know file layouts, and import nothing else from `runs`."""
