"""Honest error bars for anything computed from a table.

Importing pdboot registers ``.boot`` and ``.jack`` on pandas and xarray objects.

>>> import pdboot
>>> penguins = pdboot.datasets.penguins()
>>> table = penguins.groupby("species")["body_mass_g"].boot.mean(rng=0)
>>> table[["species", "estimate", "se"]].round()
     species  estimate    se
0     Adelie    3701.0  37.0
1  Chinstrap    3733.0  46.0
2     Gentoo    5076.0  45.0
"""

from pdboot import datasets, metrics, stats
from pdboot._frontends.pandas import accessor as _frames
from pdboot._frontends.typed import boot, jack
from pdboot._frontends.xarray import accessor as _xarray_accessor
from pdboot._pipeline.survey import Survey
from pdboot._results.fits import BootstrapFit, JackknifeFit
from pdboot._results.plot import plot
from pdboot._results.report import report
from pdboot._statistics.expressions.builder import Expression, col
from pdboot._version import __version__
from pdboot._warnings import ResamplingWarning

__all__ = [
    "BootstrapFit",
    "Expression",
    "JackknifeFit",
    "ResamplingWarning",
    "Survey",
    "__version__",
    "boot",
    "col",
    "datasets",
    "jack",
    "metrics",
    "plot",
    "report",
    "stats",
]

_frames.register_accessors()
_xarray_accessor.register_accessors()
