"""The layout of the report's sheets. Each subject's module has a function `sheets`, which returns a list."""
