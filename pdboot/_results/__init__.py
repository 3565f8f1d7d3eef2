"""Estimates get their labels back: the tidy table, the Dataset, and fits."""
