"""From a job to its results. Start at ``run.py``."""
