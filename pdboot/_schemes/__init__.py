"""A file for each way to resample. ``base.py`` has the protocol."""
