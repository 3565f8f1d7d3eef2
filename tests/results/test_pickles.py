"""A fit's pickle is plain data that later releases read. ``tests/release`` holds those of 0.1.0."""

import importlib
import pickle
import pickletools
import sys

import pandas as pd
import pytest
import released
from pandas.testing import assert_frame_equal

import pdboot
from pdboot._records import RECORDS

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

# The names in format 1. One may be added, with a default; none may go or change its meaning.
FORMAT_1 = {
    "design": ("strata clusters block block_kind"),
    "derivatives": ("influence bias"),
    "deleted": ("shifts strata members values"),
    "kind": ("name unit tz origin"),
    "options": (
        "resampler kind d n_resamples method confidence_level alternative jab n_inner "
        "studentize details tolerance rng strata cluster weights block skipna errors raw "
        "ignore_index block_kind scheme workers executor progress contrast simultaneous given"
    ),
    "layout": ("n_rows codes streams strata clusters weights block block_kind skipna leaders"),
    "name": ("column statistic kind place"),
    "request": ("statistic values bind names"),
    "job": ("layout requests options keys index cluster_keys matching complete"),
    "results": ("lanes names"),
    "source": ("index values names intact like as_frame whole_rows"),
    "binder": ("source columns keys layout cluster_names raw skip_errors ignore_index repeats"),
    "batch": ("layout request groups columns n n_missing design arranged units"),
    "part": (
        "request batch size estimate finite names replicates deleted deleted_singly "
        "derivatives second_level jab grown"
    ),
    "target": ("statistic reads names measured as_frame column kind units rows cells"),
    "cell labels": ("stem indexes"),
    "grid": ("kept groups matching targets"),
}


def test_format_1_keeps_its_records_and_fields():
    for name, fields in FORMAT_1.items():
        assert set(fields.split()) <= set(RECORDS[name].__match_args__), name


@pytest.mark.parametrize("name", released.FITS)
def test_a_pickle_names_nothing_private(name):
    fit = released.FITS[name]()
    assert fit.__getstate__()["format"] == 1
    texts = [str(argument) for _, argument, _ in pickletools.genops(pickle.dumps(fit))]
    assert [text for text in texts if "pdboot" in text] == ["pdboot"]


@pytest.mark.parametrize("name", released.FITS)
def test_a_migrated_fit_is_stored_again_whole(name):
    stored = released.read(f"fits-pandas-{min(pd.__version__[0], '3')}.pickle")
    fit = pickle.loads(pickle.loads(stored)[name])
    again = released.readings(pickle.loads(pickle.dumps(fit)))
    for reading, expected in released.readings(fit).items():
        assert str(released.plain(again[reading])) == str(released.plain(expected)), reading


def test_a_later_format_is_refused():
    fit = pd.Series([1.0, 2, 4]).jack.fit("mean")
    with pytest.raises(ValueError, match="pdboot 9.0 in format 2.*upgrade pdboot"):
        fit.__setstate__(fit.__getstate__() | {"format": 2, "version": "9.0"})


def test_a_fit_opens_without_its_functions_module_and_finds_it_again(tmp_path, monkeypatch):
    (tmp_path / "my_metrics.py").write_text("def spread(s): return s.std()")
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        hours = pdboot.datasets.aircondit()["hours"]
        fit = hours.boot.fit(importlib.import_module("my_metrics").spread, n_resamples=19, rng=0)
        stored = pickle.dumps(fit)
    del sys.modules["my_metrics"]
    opened, nested = pickle.loads(stored), {"method": "student", "n_inner": 5}
    assert_frame_equal(opened.summary(confidence_level=0.5), fit.summary(confidence_level=0.5))
    for _ in range(2):
        with pytest.raises(RuntimeError, match="cannot be imported here"):
            opened.summary(**nested)
    monkeypatch.syspath_prepend(tmp_path)
    assert_frame_equal(pickle.loads(pickle.dumps(opened)).summary(**nested), fit.summary(**nested))
    del sys.modules["my_metrics"]
