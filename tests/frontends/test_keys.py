import dataclasses
import datetime as dt
import enum
import os
import subprocess
import sys
import uuid
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from pdboot._frontends.keys import key_hashes


class Colour(enum.Enum):
    RED = 1
    BLUE = 2


@dataclasses.dataclass(frozen=True)
class Site:
    code: int


def hashes(values, dtype=object):
    return key_hashes(pd.Series(values, dtype=dtype).to_frame()).tolist()


NOON = pd.Timestamp("2024-05-01 12:00")
EQUAL = [
    [1, 1.0, True, np.True_, np.int8(1), np.float32(1), Decimal("1.00"), Fraction(1), 1 + 0j],
    [0, -0.0, False],
    [0.5, Decimal("0.5"), Fraction(1, 2)],
    [2**63, np.uint64(2**63), 2.0**63],
    [2**63 + 1],
    [-1],
    [np.inf, Decimal("Infinity")],
    [-np.inf],
    ["1", np.str_("1")],
    [b"1"],
    [""],
    [None, np.nan, pd.NA, pd.NaT, Decimal("NaN"), np.datetime64("NaT", "s")],
    [
        NOON,
        NOON.as_unit("s"),
        NOON.as_unit("ns"),
        NOON.to_pydatetime(),
        np.datetime64("2024-05-01T12", "h"),
        NOON.tz_localize("UTC").tz_convert("Asia/Tokyo"),
        NOON.tz_localize("UTC").tz_convert("Asia/Tokyo").to_pydatetime(),
    ],
    [NOON + pd.Timedelta(1, "ns")],
    [dt.date(2024, 5, 1), pd.Timestamp("2024-05-01"), np.datetime64("2024-05")],
    [dt.time(12)],
    [dt.timedelta(hours=12), pd.Timedelta("12h"), np.timedelta64(12, "h")],
    [pd.Period("2024-05", "M")],
    [pd.Period("2024-05-01", "D")],
    [pd.Period("2024-05-01", "ms")],
    [pd.Interval(0, 1), pd.Interval(0.0, 1.0)],
    [pd.Interval(0, 1, closed="left")],
    [("ab", "c")],
    [("a", "bc")],
    [(1, None), (1.0, np.nan)],
    [frozenset("ab")],
    [Colour.RED],
    [Colour.BLUE],
    [uuid.UUID(int=1)],
    [Site(1), Site(1.0)],
    [Site(2)],
]


def test_equal_values_agree_and_others_differ():
    found = [set(hashes(values)) for values in EQUAL]
    assert [len(alike) for alike in found] == [1] * len(EQUAL)
    assert len(set.union(*found)) == len(EQUAL)


@pytest.mark.parametrize("repeats", [1, 40])
@pytest.mark.parametrize(
    ("values", "dtypes"),
    [
        ([1, 0], ["int8", "uint64", "float32", "bool", "Sparse[int]"]),
        ([3, None, -2], ["float64", "Int64", "Float32", "category", "int16[pyarrow]"]),
        (["\u00e9", None, "b"], ["string", "string[pyarrow]", "category"]),
        ([NOON, None], ["M8[s]", "M8[ns]", "category", "timestamp[ms][pyarrow]"]),
        ([NOON.tz_localize("UTC"), None], ["datetime64[us, Asia/Tokyo]"]),
        ([dt.date(1969, 5, 1), None], ["date32[pyarrow]", "M8[s]"]),
        ([pd.Timedelta("-3s"), None], ["m8[s]", "m8[ns]", "duration[us][pyarrow]"]),
        ([pd.Period("2024-05", "M"), None], ["period[M]"]),
        ([pd.Interval(0, 1), None], ["interval[float64, right]", "category"]),
    ],
)
def test_storage_does_not_matter(values, dtypes, repeats):
    for dtype in dtypes:
        assert hashes(values * repeats, dtype) == hashes(values) * repeats, dtype


def test_order_matters_and_names_do_not():
    keys = pd.DataFrame({"a": [1, 2, 1], "b": [2, 1, 1]})
    assert len(set(key_hashes(keys)) | set(key_hashes(keys[["a"]]))) == 5
    assert key_hashes(keys.set_axis(["z", "z"], axis=1)).tolist() == key_hashes(keys).tolist()
    assert key_hashes(keys.iloc[:1, :0]).tolist() == [0]
    assert key_hashes(keys.iloc[:0]).dtype == np.uint64


def test_no_collisions_on_a_grid():
    grid = pd.MultiIndex.from_product([range(300)] * 2).to_frame()
    assert len(np.unique(key_hashes(grid))) == len(grid)


def test_hashes_never_change():
    """A failure here means that users' seeded results have changed: mend the code, not the test."""
    assert hashes([1, "a", None, NOON]) == [
        0x1908DABF868626C5,
        0x16BB53F05EF9FC50,
        0x7B0E0EDDA6179E60,
        0x71097FD72E16A530,
    ]
    one_of_each = pd.DataFrame({i: pd.Series(v[:1], dtype=object) for i, v in enumerate(EQUAL)})
    assert key_hashes(one_of_each).tolist() == [0xEA352D89527F44A4]


def test_unknown_objects_agree_across_processes():
    script = (
        "import pandas as pd; from pdboot._frontends.keys import key_hashes\n"
        "class Key:\n"
        "    def __init__(self, name): self.name, self.cycle = name, self\n"
        "keys = [Key('a'), Key('b'), object(), frozenset('abcdef'), len]\n"
        "print(*key_hashes(pd.DataFrame({'k': keys})))"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script], env={**os.environ, "PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert first == second and len(set(first.split())) == 5
