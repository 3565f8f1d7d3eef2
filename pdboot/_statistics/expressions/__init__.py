"""Expressions: from what the user types to a statistic that the kernels can run."""
