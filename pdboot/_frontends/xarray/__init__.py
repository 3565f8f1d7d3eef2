"""xarray objects to jobs: the resampled dimensions are rows, and cells are columns."""
