"""Importing this module registers ``.boot`` and ``.jack`` on Dask DataFrames, Series and groupbys.

The methods return the table as a Dask DataFrame, for ``.compute()``.

>>> import dask.dataframe as dd
>>> import pdboot.dask
>>> penguins = dd.from_pandas(pdboot.datasets.penguins(), npartitions=4)
>>> table = penguins.groupby("species")["body_mass_g"].boot.mean(rng=0)
>>> table.compute()[["species", "estimate", "se"]].round()
     species  estimate    se
0     Adelie    3701.0  37.0
1  Chinstrap    3733.0  46.0
2     Gentoo    5076.0  45.0
"""

try:
    import dask.dataframe as _dd  # noqa: F401
except ImportError as error:
    error.add_note("pdboot.dask needs Dask's DataFrames; pip install 'dask[dataframe,distributed]'")
    raise

from pdboot._frontends.dask import accessor as _frames

_frames.register_accessors()
