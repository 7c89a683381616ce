"""The function behind each command, in a module named after it."""
