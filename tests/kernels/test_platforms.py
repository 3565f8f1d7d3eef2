"""Where Numba is installed, and how many cores a process may use."""

import os
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from pdboot import _cores


@pytest.mark.parametrize(
    ("system", "machine", "python", "newest"),
    [
        ("linux", "x86_64", "3.11", "0.68"),
        ("linux", "aarch64", "3.15", "0.68"),
        ("darwin", "arm64", "3.14", "0.68"),
        ("win32", "AMD64", "3.11", "0.68"),
        ("win32", "ARM64", "3.12", "0.68"),
        ("darwin", "x86_64", "3.13", "0.62"),
        ("darwin", "x86_64", "3.14", None),
        ("win32", "ARM64", "3.11", None),
        ("win32", "x86", "3.12", None),
        ("linux", "x86_64", "3.16", None),
        ("linux", "armv7l", "3.12", None),
        ("linux", "s390x", "3.12", None),
        ("freebsd14", "amd64", "3.12", None),
        ("emscripten", "wasm32", "3.13", None),
    ],
)
def test_numba_is_required_where_it_has_wheels(system, machine, python, newest):
    text = (Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8")
    platform = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    allowed = [
        max(requirement.specifier.filter(["0.62", "0.68"]))
        for requirement in map(Requirement, tomllib.loads(text)["project"]["dependencies"])
        if requirement.name == "numba" and requirement.marker.evaluate(platform)
    ]
    assert allowed == ([newest] if newest else [])


def version_1(group, quota):
    return {f"cpu/{group}/cpu.cfs_quota_us": quota, f"cpu/{group}/cpu.cfs_period_us": 100_000}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """64 cores, and a file system of its own."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(_cores, "Path", lambda _: tmp_path)
    monkeypatch.delitem(sys.modules, "distributed", raising=False)
    monkeypatch.delenv("PYTHON_CPU_COUNT", raising=False)
    return tmp_path


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "9900000 100000"}, 64),
        ("0::/a/b", {"a/cpu.max": "200000 100000", "a/b/cpu.max": "400000 100000"}, 2),
        ("0::/a/b:c", {"a/cpu.max": "max 100000", "a/b:c/cpu.max": "5000 100000"}, 1),
        ("3:cpu,cpuacct:/docker/unmounted", version_1(".", 400_000), 4),
        ("3:cpuacct,cpu:/job\n0::/", version_1(".", -1) | version_1("job", 150_000), 2),
        ("3:cpu:/\n2:cpuset:/job", version_1(".", -1) | version_1("job", 150_000), 64),
        ("unreadable", {"cpu.max": ""}, 64),
    ],
)
def test_control_groups_limit_the_cores(machine, groups, files, cores):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (machine / name).parent.mkdir(parents=True, exist_ok=True)
        (machine / name).write_text(f"{text}\n")
    assert _cores.available_cores() == cores


@pytest.mark.usefixtures("machine")
@pytest.mark.parametrize(("stated", "cores"), [("1", 1), ("99", 99), ("default", 64), ("0", 64)])
def test_pythons_own_count_of_cores(monkeypatch, stated, cores):
    monkeypatch.setenv("PYTHON_CPU_COUNT", stated)
    assert _cores.available_cores() == cores
    monkeypatch.setitem(sys._xoptions, "cpu_count", "5")
    assert _cores.available_cores() == 5
