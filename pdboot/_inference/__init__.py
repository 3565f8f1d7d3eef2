"""From replicates to intervals, p-values and notes. Nothing here resamples."""
