"""Bootstrap the mean of every cell of a grid, against SciPy through ``xarray.apply_ufunc``.

    python benchmarks/grid.py                    # 100 x 100 cells, 365 steps, 999 resamples
    python benchmarks/grid.py --scipy-cells 500  # time SciPy on some cells, and scale up

SciPy runs both ways that ``apply_ufunc`` allows, a call per cell and one vectorised call in
batches, and the ratio is to the faster. pdboot has one thread, as SciPy does, and also computes
``jab_se``. Each contender has a process of its own, so that the peak memory is its own, and is
warmed up first, so that compilation is not timed. Needs Linux or macOS.
"""

import argparse
import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import xarray as xr

BATCH_VALUES = 2**25  # SciPy holds a batch of resamples of every cell at once


def with_pdboot(data, args):
    import pdboot

    with warnings.catch_warnings(action="ignore", category=pdboot.ResamplingWarning):
        result = data.boot.mean(
            dim="time", n_resamples=args.resamples, method=args.method, workers=args.workers, rng=0
        )
    return result["ci_high"] - result["ci_low"]


def with_scipy(data, args, per_cell):
    from scipy.stats import bootstrap

    def width(values):
        batch = None if per_cell else max(1, BATCH_VALUES // values.size)
        options = {"n_resamples": args.resamples, "method": args.method, "batch": batch}
        low, high = bootstrap((values,), np.mean, axis=-1, **options).confidence_interval
        return high - low

    return xr.apply_ufunc(width, data, input_core_dims=[["time"]], vectorize=per_cell)


CONTENDERS = {
    "pdboot": with_pdboot,
    "SciPy, a call per cell": lambda data, args: with_scipy(data, args, per_cell=True),
    "SciPy, vectorised": lambda data, args: with_scipy(data, args, per_cell=False),
}


def measure(name, args):
    """Seconds for the whole grid, peak megabytes, the cells timed, and the mean interval width."""
    values = np.random.default_rng(0).gamma(2, size=(args.steps, args.side, args.side))
    data = whole = xr.DataArray(values, dims=["time", "lat", "lon"])
    if name != "pdboot" and args.scipy_cells:
        data = xr.DataArray(values.reshape(args.steps, -1), dims=["time", "cell"])
        data = data[:, : args.scipy_cells]
    # pdboot compiles only for enough work, so its warm-up must be of full size.
    CONTENDERS[name](whole if name == "pdboot" else whole[:, :2, :2], args)
    start = time.perf_counter()
    widths = CONTENDERS[name](data, args)
    seconds = (time.perf_counter() - start) * whole.size / data.size
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return (
        seconds,
        peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024),
        widths.size,
        widths.mean().item(),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=100, help="cells along each side")
    parser.add_argument("--steps", type=int, default=365)
    parser.add_argument("--resamples", type=int, default=999)
    parser.add_argument("--method", choices=["bca", "percentile", "basic"], default="bca")
    parser.add_argument("--workers", type=int, default=1, help="pdboot's threads; SciPy has one")
    parser.add_argument("--scipy-cells", type=int, help="time SciPy on this many cells only")
    args = parser.parse_args()

    print(
        f"{args.side} x {args.side} cells, {args.steps} steps, {args.resamples} resamples, "
        f"{args.method} intervals of the mean, {args.workers} thread(s) for pdboot"
    )
    print(f"{'':24}{'seconds':>10}{'peak MB':>10}{'mean width':>12}")
    times = {}
    for name in CONTENDERS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            times[name], peak, cells, width = pool.submit(measure, name, args).result()
        remark = f"  time scaled up from {cells} cells" * (cells < args.side**2)
        print(f"{name:24}{times[name]:10.2f}{peak:10.0f}{width:12.4f}{remark}", flush=True)
    own = times.pop("pdboot")
    print(f"pdboot is {min(times.values()) / own:.1f} times as fast as the faster SciPy")


if __name__ == "__main__":
    main()
