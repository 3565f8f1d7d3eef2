"""The schemes by name: the values of ``.boot``'s option ``scheme``, and of ``.jack``'s ``kind``."""

from pdboot._schemes.base import Scheme
from pdboot._schemes.bayesian import Bayesian
from pdboot._schemes.blocks import Blocks
from pdboot._schemes.delete_d import DeleteD
from pdboot._schemes.exact import Exact
from pdboot._schemes.jackknife import DeleteOne, Infinitesimal
from pdboot._schemes.ordinary import Ordinary

BOOTSTRAPS: dict[str, type[Scheme]] = {
    "ordinary": Ordinary,
    "bayesian": Bayesian,
}
JACKKNIVES: dict[str, type[Scheme]] = {
    "delete-1": DeleteOne,
    "delete-d": DeleteD,
    "infinitesimal": Infinitesimal,
}


def bootstrap(name: str, exact: bool, blocks: bool) -> type[Scheme]:
    """The ordinary bootstrap has two more forms, which other options ask for."""
    if name == "ordinary" and (exact or blocks):
        return Exact if exact else Blocks
    return BOOTSTRAPS[name]
