"""Model points: a few weighted policies that stand for a book."""
