"""The schemes by name: the values of ``.boot``'s option ``scheme``, and of ``.jack``'s ``kind``."""

from pdboot._schemes.base import Options, Scheme
from pdboot._schemes.bayesian import Bayesian
from pdboot._schemes.blocks import Blocks
from pdboot._schemes.counted import Counted
from pdboot._schemes.delete_d import DeleteD
from pdboot._schemes.exact import Exact
from pdboot._schemes.jackknife import DeleteOne, Infinitesimal
from pdboot._schemes.ordinary import Ordinary
from pdboot._schemes.parametric import Parametric
from pdboot._schemes.pigeonhole import Pigeonhole
from pdboot._schemes.replicate_weights import Supplied
from pdboot._schemes.subsample import Subsample
from pdboot._schemes.survey import JKn, RaoWu
from pdboot._schemes.wild import Wild

BOOTSTRAPS: dict[str, type[Scheme]] = {
    "ordinary": Ordinary,
    "bayesian": Bayesian,
    "subsample": Subsample,
    "pigeonhole": Pigeonhole,
}
OF_MODELS: dict[str, type[Scheme]] = {"wild": Wild}  # their multipliers are not the rows'
JACKKNIVES: dict[str, type[Scheme]] = {
    "delete-1": DeleteOne,
    "delete-d": DeleteD,
    "infinitesimal": Infinitesimal,
}


def chosen(options: Options) -> type[Scheme]:
    """Some schemes have no name, as other options ask for them."""
    if options.survey is not None:
        return Supplied if options.survey.kind else RaoWu if options.resampler == "boot" else JKn
    if options.resampler == "jack":
        return JACKKNIVES[options.kind]
    if not isinstance(options.scheme, str):
        return Parametric
    if options.scheme != "ordinary":
        return (BOOTSTRAPS | OF_MODELS)[options.scheme]
    if options.frequencies is not None:
        return Counted
    return Exact if options.n_resamples == "exact" else Blocks if options.block else Ordinary
