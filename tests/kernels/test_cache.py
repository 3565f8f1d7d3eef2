"""Compiled kernels on disk, through upgrades, damage and folders that cannot be written."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import pdboot
from pdboot._kernels import compiler, reducers

PACKAGE = Path(pdboot.__file__).parent


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    numba.config.reload_config()
    yield tmp_path / "pdboot-kernels"
    monkeypatch.undo()
    numba.config.reload_config()


def compiles(dtype=np.float64):
    """Whether a new copy of a kernel had to compile, once it has given the right answer."""
    kernel = compiler.kernel()(reducers.masked_totals.py_func)
    out = np.zeros((1, 1), dtype)
    kernel(np.uint8([[[1, 2, 4]]]), np.uint8([[255, 0, 255]]), out)
    assert out.item() == 5
    return not kernel.stats.cache_hits


def test_damage_is_repaired_once(folder):
    assert compiles(np.float32)
    [other] = folder.iterdir()
    assert compiles()
    [path] = set(folder.iterdir()) - {other}
    whole = path.read_bytes()
    zeroed = whole[:1000] + bytes(2000) + whole[3000:]
    for damaged in zeroed, whole[: len(whole) // 2], b"", other.read_bytes():
        path.write_bytes(damaged)
        assert [compiles(), compiles()] == [True, False]


def test_only_settings_that_shape_the_code_compile_again(folder, monkeypatch):
    assert compiles()
    monkeypatch.setattr(numba.config, "NUMBA_DEFAULT_NUM_THREADS", 99)
    assert not compiles()
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "1")
    numba.config.reload_config()
    assert compiles()
    monkeypatch.setattr(compiler, "_VERSIONS", "later")
    assert compiles()


def test_the_oldest_kernels_go_and_nothing_else(folder):
    folder.mkdir()
    foreign = [folder / "notes.nbc", folder / ("a" * 32), folder.parent / f"{0:032x}.nbc"]
    ours = [folder / f"{age:032x}.nbc" for age in range(250)]
    for seconds, path in enumerate(foreign + ours):
        path.touch()
        os.utime(path, (seconds, seconds))
    assert [compiles(), compiles()] == [True, False]
    assert [path for path in foreign + ours if path.exists()] == foreign + ours[-199:]


def test_a_folder_that_cannot_be_written(folder):
    folder.touch()  # A file in its place, because permissions do not stop root.
    assert [compiles(), compiles()] == [True, True]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have other folders")
@pytest.mark.parametrize(("variable", "parent"), [("", ".cache"), ("{}/chosen", "chosen")])
def test_the_users_cache_folder_is_the_default(folder, tmp_path, monkeypatch, variable, parent):
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", variable.format(tmp_path))
    numba.config.reload_config()
    assert compiles()
    assert [path.parent for path in tmp_path.rglob("*.nbc")] == [tmp_path / parent / folder.name]


def test_processes_share_kernels_until_a_helper_changes(folder, tmp_path):
    package = tmp_path / "pdboot"
    shutil.copytree(PACKAGE, package, ignore=lambda *_: ["__pycache__"])
    (package / "__init__.py").write_text("")  # Saves importing pandas five times.
    (package / "_kernels/__pycache__").mkdir()
    (package / "_kernels/__pycache__/draws.split-27.py311.nbi").touch()
    code = """
import numpy as np
from pdboot._kernels.draws import Buffer, list_draws
out = np.zeros((1, 1, 9), np.int64)
tiles, edges = np.int64([[0, 0, 9, 5, 0]]), np.zeros((0, 0, 0), np.int64)
list_draws(np.uint64([1]), tiles, edges, 0, Buffer.new(), out)
print(len(list_draws.stats.cache_hits), *out.ravel())"""

    def run(processes=1):
        command = [sys.executable, "-B", "-W", "error", "-c", code]
        started = [
            subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE)
            for _ in range(processes)
        ]
        outputs = [process.communicate(timeout=300)[0] for process in started]
        assert not any(process.returncode for process in started)
        return [list(map(int, output.split())) for output in outputs]

    [[_, *expected]] = run()
    assert len(set(expected)) > 1
    [path] = folder.iterdir()
    path.write_bytes(path.read_bytes()[:1000].ljust(path.stat().st_size, b"\0"))

    assert [drawn for _, *drawn in run(processes=2)] == [expected] * 2
    assert run() == [[1, *expected]]
    assert not list(package.rglob("*.nb[ci]"))

    with (package / "_kernels/arithmetic.py").open("a") as source:
        source.write("\n\ndef mix(state):\n    return state ^ state\n")
    assert run() == [[0] + [0] * 9]
