"""Estimates get their labels back: the tidy table, fits and plots."""
