"""The time and memory of `load_channels`, for 10,000 trials and for 100,000."""

import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import scipy.io

import slpirs
from slpirs.model.channel import complex_normal

from .common import SEED

N, K, M = 4, 2, 8
TRIALS = 10_000, 100_000
TIMED = 200_000  # trials loaded in each measurement
LINKS = {"direct": "Hd'", "irs_to_user": "Hr'", "bs_to_irs": "G"}


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def cases(trials):
    """Return each case's writer, arrays and link names."""
    rng = np.random.default_rng(SEED)
    hd, hr, g = (complex_normal(rng, (*shape, trials)) for shape in ((N, K), (M, K), (M, N)))
    links, paths = {"Hd": hd, "Hr": hr, "G": g}, {"H": np.einsum("mkr,mnr->mnkr", hr[:2], g[:2])}
    return {
        "MAT v5": (scipy.io.savemat, links, LINKS),
        "MAT v5, G shared": (scipy.io.savemat, links | {"G": g[..., 0]}, LINKS),
        "MAT v5, cells": (scipy.io.savemat, {"A": np.fromiter(hd.T, object)}, {"direct": "A{:}"}),
        ".npz": (lambda path, arrays: np.savez(path, **arrays), links, LINKS),
        "HDF5": (save_hdf5, links, LINKS),
        "HDF5, cascaded, M = 2": (save_hdf5, paths, {"cascaded": "H[M,N,K,R]"}),
    }


def cost(load, repeats):
    """Return the CPU seconds and peak megabytes of a load. A mean includes its share of garbage collection."""
    start = time.process_time()
    for _ in range(repeats):
        load()
    seconds = (time.process_time() - start) / repeats
    tracemalloc.start()
    load()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def main():
    costs = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "channels.npz")  # the content decides the format
        for trials in TRIALS:
            for case, (save, arrays, names) in cases(trials).items():
                save(str(path), arrays)
                load = partial(slpirs.load_channels, path, **names)
                costs.setdefault(case, []).append(cost(load, TIMED // trials))
    print(f"| N = {N}, K = {K}, M = {M} | 10,000 trials | 100,000 trials | Time | Memory |\n|---|---|---|---|---|")
    for case, (few, many) in costs.items():
        cells = [f"{seconds:.2f} s, {megabytes:.0f} MB" for seconds, megabytes in (few, many)]
        print(f"| {case} | {' | '.join(cells)} | {many[0] / few[0]:.1f} × | {many[1] / few[1]:.1f} × |")


if __name__ == "__main__":
    main()
