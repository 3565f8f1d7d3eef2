"""Bootstrap a Parquet data set larger than a local cluster's memory, also while losing a worker.

python benchmarks/out_of_core.py [--files 100] [--memory 780] [--shuffle tasks]
"""

import argparse
import logging
import os
import tempfile
import time
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from distributed import Client, LocalCluster, futures_of, wait

import pdboot.dask  # noqa: F401

ROWS_PER_FILE = 500_000
STORES = 200
WORKERS = 2
OPTIONS = {"n_resamples": 199, "rng": 0, "confidence_level": 0.9}
SETTINGS = {
    # Leave time for the ended worker's successor to start, even on a busy machine.
    "distributed.deploy.lost-worker-timeout": "5m",
    # The libraries alone fill half of a worker this small. At Dask's 0.8 it would pause for good.
    "distributed.worker.memory.pause": False,
    # Arrow's own allocator keeps freed memory, which counts against the limit.
    "distributed.nanny.pre-spawn-environ.ARROW_DEFAULT_MEMORY_POOL": "system",
}
CALLS = {
    "whole columns": lambda d: d.boot.ratio("revenue", "visits", weights="weight", **OPTIONS),
    "groups": lambda d: d.groupby("store")["revenue"].boot.mean(weights="weight", **OPTIONS),
}


def write(path: Path, seed: int) -> None:
    rng = np.random.default_rng(seed)
    visits = 1 + rng.exponential(3, ROWS_PER_FILE)
    columns = {
        "store": rng.integers(STORES, size=ROWS_PER_FILE),
        "visits": visits,
        "revenue": visits * rng.exponential(20, ROWS_PER_FILE),
        "weight": 0.5 + rng.random(ROWS_PER_FILE),
    }
    pd.DataFrame(columns).to_parquet(path, compression=None, use_dictionary=False)


def share_drawn(dask_scheduler) -> float:
    """Of the tasks that draw resamples in the current run, the share that has finished."""
    tasks = [t for t in dask_scheduler.tasks.values() if "pdboot-resample" in str(t.key)]
    return np.mean([task.state in ("memory", "released") for task in tasks]) if tasks else 0


def run(client: Client, table, lose_worker: bool) -> tuple[pd.DataFrame, float]:
    start = time.perf_counter()
    table = table.persist()
    if lose_worker:
        (result,) = futures_of(table)
        while client.run_on_scheduler(share_drawn) < 0.4:
            if result.done():
                raise RuntimeError("the run ended before a worker could be lost; use more files")
            time.sleep(0.2)
        address, pid = next(iter(client.run(os.getpid).items()))
        # As abrupt as a crash: its memory and spilled files are lost. Its nanny starts another.
        psutil.Process(pid).kill()
    wait(table)
    found = table.compute()
    if lose_worker:
        assert address not in client.scheduler_info()["workers"]
    return found, time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=100)
    parser.add_argument("--memory", type=int, default=780, help="MB per worker")
    parser.add_argument("--shuffle", choices=["tasks", "p2p"], default="tasks")
    arguments = parser.parse_args()
    with (
        dask.config.set(SETTINGS | {"dataframe.shuffle.method": arguments.shuffle}),
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(
            n_workers=WORKERS,
            threads_per_worker=1,
            memory_limit=arguments.memory * 10**6,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=folder,
            silence_logs=logging.ERROR,
        ) as cluster,
        Client(cluster) as client,
    ):
        paths = [Path(folder, f"part-{i:04}.parquet") for i in range(arguments.files)]
        client.gather(client.map(write, paths, range(len(paths))))
        size = sum(path.stat().st_size for path in paths)
        print(
            f"{len(paths) * ROWS_PER_FILE:,} rows, {size / 1e6:,.0f} MB of Parquet; "
            f"{WORKERS} workers of {arguments.memory} MB",
            flush=True,
        )
        data = dd.read_parquet([str(path) for path in paths])
        for name, call in CALLS.items():
            whole, seconds = run(client, call(data), lose_worker=False)
            print(f"{name}: {seconds:.0f} s", flush=True)
            print(whole.head(2).to_string(), flush=True)
            while client.run_on_scheduler(share_drawn):  # until that run is forgotten
                time.sleep(0.2)
            again, seconds = run(client, call(data), lose_worker=True)
            pd.testing.assert_frame_equal(again, whole, rtol=1e-9)
            verdict = "identical" if again.equals(whole) else "equal to rounding"
            print(f"{name}, one worker ended midway: {seconds:.0f} s, {verdict}", flush=True)
            client.wait_for_workers(WORKERS, timeout=120)


if __name__ == "__main__":
    main()
