"""``pdboot.plot``: a result table as a picture."""

from collections.abc import Hashable
from typing import Any

from pdboot import _plots as plots
from pdboot._results.reading import read


def plot(
    table: Any,
    kind: str | None = None,
    *,
    ax: Any = None,
    x: Hashable = None,
    color: Hashable = None,
    null: float | None = None,
) -> Any:
    """Draw each estimate with its interval. Needs matplotlib, the ``plot`` extra.

    Returns the Axes, or an array of them if there are several panels.

    Parameters
    ----------
    table : DataFrame or Dataset
        Any result, also one filtered, sorted or read back from a file.
    kind : {"forest", "band"}, optional
        A row for each group, or a line with a band. The default is a band where a key holds three
        or more times, or five or more numbers in order.
    ax : matplotlib Axes, optional
        Where to draw, one for each panel; by default a new figure. A forest also takes a single
        Axes, and then puts every column and statistic on one scale.
    x : label, optional
        The key that a band runs along.
    color : label or False, optional
        The key, or "column" or "statistic", that gets the colours. By default the last key that is
        left over, if it has up to six values.
    null : float or False, optional
        Where the line of no effect goes. By default 0 for differences and coefficients, 1 for
        ratios, and otherwise the ``null`` of the call.

    Examples
    --------
    >>> import pdboot
    >>> from matplotlib.figure import Figure
    >>> table = pdboot.datasets.penguins().groupby("species")["body_mass_g"].jack.mean()
    >>> pdboot.plot(table, ax=Figure().subplots()).get_xlabel()
    'mean of body_mass_g'
    """
    return plots.of_table(read(table), kind, ax, x, color, null)
