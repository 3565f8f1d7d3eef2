"""How many threads a call starts when ``workers`` is not given."""

import contextlib
import functools
import math
import os
import sys
from pathlib import Path, PurePosixPath

# By controller, the files with a control group's quota and period. Version 2 names no controller.
_QUOTA_FILES = {"": ["cpu.max"], "cpu": ["cpu.cfs_quota_us", "cpu.cfs_period_us"]}


def available_cores() -> int:
    """The cores this process may use; one inside a Dask worker, which has its own threads."""
    get_worker = getattr(sys.modules.get("distributed"), "get_worker", None)
    if get_worker is not None:
        with contextlib.suppress(ValueError):
            get_worker()
            return 1
    stated = str(sys._xoptions.get("cpu_count") or os.environ.get("PYTHON_CPU_COUNT"))
    if stated.isdecimal() and int(stated) > 0:
        return int(stated)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *_quotas(Path("/"))])


@functools.cache
def _quotas(root: Path) -> list[int]:
    """The cores allowed by this process's control groups and by those above them."""
    groups: dict[str, str] = {}
    with contextlib.suppress(OSError, ValueError):  # not Linux
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), path.lstrip("/"))
    quotas = []
    for controller, names in _QUOTA_FILES.items():
        own = PurePosixPath(groups.get(controller, ""))
        for group in (own, *own.parents):
            folder = root / "sys/fs/cgroup" / controller / group
            with contextlib.suppress(OSError, ValueError):  # not mounted here, or "max"
                quota, period = " ".join((folder / name).read_text() for name in names).split()
                if int(quota) > 0:
                    quotas.append(math.ceil(int(quota) / int(period)))
    return quotas
