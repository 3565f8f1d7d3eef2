"""From replicates to bias, errors and intervals. Arrays only: labels live in ``_results``."""
