"""The scenario cube, and its stressed and certainty-equivalent variants."""
