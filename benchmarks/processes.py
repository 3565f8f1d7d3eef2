"""Measurements that need a process of their own."""

import os
import subprocess
import sys

# The mark is reset, since a new process starts with the peak of its parent.
_PEAK = """
import re, time, numpy as np, pandas as pd, pdboot
from pathlib import Path
def size(name):
    return int(re.search(name + r":\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
{setup}
Path("/proc/self/clear_refs").write_text("5")
before, start = size("VmRSS"), time.perf_counter()
{call}
print(size("VmHWM") - before, time.perf_counter() - start)"""


def fresh(code: str, **environment: str) -> str:
    """What ``code`` prints in a new process, with bytecode kept as an installed package has it."""
    unset = ("PDBOOT_KERNELS", "PYTHONDONTWRITEBYTECODE")
    inherited = {name: value for name, value in os.environ.items() if name not in unset}
    command = [sys.executable, "-W", "ignore", "-c", code]
    return subprocess.check_output(command, env=inherited | environment, text=True)


def peak(setup: str, call: str, **environment: str) -> tuple[float, float]:
    """The call's peak resident MB above the level after ``setup``, and its seconds. Linux only."""
    kilobytes, seconds = fresh(_PEAK.format(setup=setup, call=call), **environment).split()
    return int(kilobytes) * 1.024e-3, float(seconds)
