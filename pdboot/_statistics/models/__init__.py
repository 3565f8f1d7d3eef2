"""Regression models, whose coefficients are the outputs of one statistic."""
