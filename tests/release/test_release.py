"""Programs written against 0.1.0 keep working: its seeded tables, signatures and pickled fits."""

import inspect
import json
import pickle

import numpy as np
import pandas as pd
import pytest
import released

import pdboot

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

RECORDED = json.loads(released.read("results.json"))
# pandas does not read the pickles of later major versions, so each version reads its own.
PICKLES = pickle.loads(released.read(f"fits-pandas-{min(pd.__version__[0], '3')}.pickle"))


LATER_NOTES = {"unstable", "biased"}  # they may join a doubtful row's notes, and replace none


def without(note, codes):
    return ";".join(code for code in note.split(";") if code not in codes)


def with_later_jab(found, recorded):
    """A function's jab_se that the release could not reach may be known now."""
    values, notes = list(recorded["jab_se"]), list(recorded["note"])
    for row, name in enumerate(recorded["statistic"]):
        own = name.startswith(("weighted_mean", "line"))
        if own and np.isnan(values[row]) and np.isfinite(found["jab_se"][row]):
            values[row], notes[row] = found["jab_se"][row], without(notes[row], {"jab_noisy"})
    return recorded | {"jab_se": values, "note": notes}


def assert_as_recorded(table, recorded):
    found = released.plain(table)
    assert list(found) == list(recorded)
    if "jab_se" in found:
        recorded = with_later_jab(found, recorded)
    for name, expected in recorded.items():
        if name.endswith("note"):
            found[name] = [without(note, LATER_NOTES) for note in found[name]]
        if any(isinstance(value, str) for value in expected):
            assert found[name] == expected, name
        else:
            # Derivatives by finite differences keep about six digits.
            np.testing.assert_allclose(found[name], expected, rtol=1e-6, atol=1e-8, err_msg=name)


@pytest.mark.parametrize("name", RECORDED["tables"])
def test_a_seeded_table_is_the_released_one(name, engine):
    assert_as_recorded(released.CALLS[name](), RECORDED["tables"][name])


@pytest.mark.parametrize("source", ["made now", "pickled now", "pickled by the release"])
@pytest.mark.parametrize("name", RECORDED["fits"])
def test_a_fit_offers_what_it_did(name, source):
    if source == "made now":
        fit = released.FITS[name]()
    elif source == "pickled now":
        fit = pickle.loads(pickle.dumps(released.FITS[name]()))
    else:
        fit = pickle.loads(PICKLES[name])
    found = released.readings(fit)
    for reading, recorded in RECORDED["fits"][name].items():
        assert_as_recorded(found[reading], recorded)


# A contrast took these only at their defaults. It still does, but no longer offers them.
UNLISTED = {"n_inner": 200, "studentize": "auto", "tolerance": 0.02}


def test_a_contrast_takes_the_defaults_that_it_no_longer_lists():
    mass = pdboot.datasets.penguins().groupby("species")["body_mass_g"]
    found = mass.boot.contrast("mean", "Adelie", rng=0, **UNLISTED)
    assert found.equals(mass.boot.contrast("mean", "Adelie", rng=0))


def test_every_released_name_takes_the_arguments_it_did():
    now = released.signatures()
    for name, parameters in RECORDED["signatures"].items():
        assert name in now
        today = {parameter[0]: parameter for parameter in now[name] or []}
        for position, (argument, kind, default) in enumerate(parameters or []):
            if name.endswith(".contrast") and argument in UNLISTED:
                continue
            assert today[argument][1] == kind, name
            # Every released call passes a required argument, so a default for it changes none.
            if default != str(inspect.Parameter.empty):
                assert today[argument][2] == default, name
            if kind == "POSITIONAL_OR_KEYWORD":
                assert now[name][position][0] == argument, name
