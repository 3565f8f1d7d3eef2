"""Small public data sets for the examples. Each call returns a fresh frame; none needs a network.

`aircondit`, `cd4`, `city` and `gravity` come from R's ``boot`` package by Angelo Canty and Brian
Ripley, which accompanies Davison and Hinkley, *Bootstrap Methods and Their Application* (1997).
"""

from importlib.resources import files

import pandas as pd

__all__ = ["aircondit", "cd4", "city", "gravity", "nile", "penguins"]


def _read(name: str) -> pd.DataFrame:
    with files(__name__).joinpath(f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)


def penguins() -> pd.DataFrame:
    """Body measurements of 344 penguins of three species near Palmer Station, Antarctica.

    Columns ``species``, ``island``, ``bill_length_mm``, ``bill_depth_mm``, ``flipper_length_mm``,
    ``body_mass_g``, ``sex`` and ``year``. Two birds have no measurements and eleven no recorded
    sex. Collected by Kristen Gorman and the Palmer Station Antarctica LTER, and published in
    Gorman, Williams and Fraser (2014), *PLoS ONE* 9(3): e90081. This table is from the R package
    ``palmerpenguins`` by Allison Horst, Alison Hill and Kristen Gorman. Licence: CC0.

    >>> penguins().groupby("species").size().to_dict()
    {'Adelie': 152, 'Chinstrap': 68, 'Gentoo': 124}
    """
    return _read("penguins")


def aircondit() -> pd.DataFrame:
    """Twelve times between failures of a Boeing 720's air conditioning: a small, skewed sample.

    One column, ``hours``, in increasing order. Reported by Proschan (1963), *Technometrics* 5,
    375-383. From R's ``boot`` package by Angelo Canty and Brian Ripley. Licence: unlimited use and
    distribution.

    >>> print(aircondit()["hours"].median())
    88.0
    """
    return _read("aircondit")


def city() -> pd.DataFrame:
    """Populations of ten US cities in 1920 and 1930, the classic example of a ratio.

    Columns ``u`` (1920) and ``x`` (1930), in thousands. From Cochran (1977), *Sampling Techniques*,
    by way of R's ``boot`` package by Angelo Canty and Brian Ripley. Licence: unlimited use and
    distribution.

    >>> city().sum().to_dict()
    {'u': 640, 'x': 973}
    """
    return _read("city")


def cd4() -> pd.DataFrame:
    """CD4 counts of 20 HIV-positive patients before and after a year of treatment.

    Columns ``baseline`` and ``oneyear``, in hundreds. From DiCiccio and Efron (1996), *Statistical
    Science* 11, 189-228, by way of R's ``boot`` package by Angelo Canty and Brian Ripley. Licence:
    unlimited use and distribution.

    >>> print(cd4().corr().loc["baseline", "oneyear"].round(3))
    0.723
    """
    return _read("cd4")


def gravity() -> pd.DataFrame:
    """81 measurements of the acceleration due to gravity, in eight series that serve as strata.

    Columns ``g``, coded as a deviation from 980 cm/s^2, and ``series``, from 1 to 8. Measured by
    the US National Bureau of Standards in 1934 and 1935. From Cressie (1982), *Journal of the
    American Statistical Association* 77, 754-759, by way of R's ``boot`` package by Angelo Canty
    and Brian Ripley. Licence: unlimited use and distribution.

    >>> gravity().groupby("series").size().tolist()
    [8, 11, 9, 8, 8, 11, 13, 13]
    """
    return _read("gravity")


def nile() -> pd.DataFrame:
    """Annual flow of the Nile at Aswan from 1871 to 1970, a series with dependence over time.

    Columns ``year`` and ``flow``, in 10^8 cubic metres. The level drops near 1898. From Cobb
    (1978), *Biometrika* 65, 243-251. Public domain, as stated by statsmodels, which ships the same
    values.

    >>> print(round(nile()["flow"].autocorr(), 2))
    0.51
    """
    return _read("nile")
