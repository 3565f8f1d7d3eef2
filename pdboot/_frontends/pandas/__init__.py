"""pandas objects to a job."""
