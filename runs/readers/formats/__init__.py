"""File formats, and the cells, numbers and dates in them."""
