"""What the timing scripts share."""

import importlib.metadata
import os
import platform
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any


def best_time(call: Callable[[], Any], budget: float = 1.5) -> float:
    """The fastest of as many warm runs as fit in ``budget`` seconds; a slow call runs once."""
    times: list[float] = []
    while (
        not times
        or (sum(times) < budget and len(times) < 200)
        or (len(times) < 3 and times[0] < 4 * budget)
    ):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1000:.3g} ms"


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def describe_machine(*packages: str) -> None:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages)
    print(f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores")
    print(f"Python {platform.python_version()}, {versions}")
