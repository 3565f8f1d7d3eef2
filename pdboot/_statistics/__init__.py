"""A file for each family of statistics. ``base.py`` and ``sample.py`` have the protocol."""
