"""Each statistic as one frozen record, with the array forms that the engine runs."""
