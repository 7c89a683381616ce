"""Mortality laws, life tables, improvement scales, and the mortality basis that combines them."""
