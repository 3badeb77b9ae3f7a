"""How time and memory grow with M and T, and one large problem."""

import resource
import tracemalloc
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import slpirs

from .common import CONSTELLATIONS, problem, timed

SIZES = {"paper's": {}, "10 M": {"n_elements": 320}, "10 T": {"block_length": 100}}


def main():
    given, _ = problem(CONSTELLATIONS[0], 0, n_antennas=32, n_users=32, n_elements=1024, block_length=100)
    slpirs.solve(*problem(CONSTELLATIONS[0], 0)[0])  # loads the machine code
    seconds, design = timed(slpirs.solve, *given)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # Linux counts in kB
    print(f"N = K = 32, M = 1024, T = 100: {design.status} in {seconds:.2f} s; the process peaked at {peak:.0f} MB")

    for method in ("paper", "joint"):
        solve, step, memory = partial(slpirs.solve, method=method), np.zeros((len(SIZES), 8)), np.zeros(len(SIZES))
        for index in range(8):  # sizes in turn, so that a slow moment of the machine hits them all
            for row, size in enumerate(SIZES.values()):
                given, _ = problem(CONSTELLATIONS[0], index, **size)
                tracemalloc.start()  # sees all arrays, since the kernels allocate nothing
                solve(*given)
                memory[row] = tracemalloc.get_traced_memory()[1]
                tracemalloc.stop()
                seconds, design = timed(solve, *given)
                step[row, index] = seconds / design.steps
        step = np.median(step, axis=1)
        for name, time, size in zip(SIZES, step, memory, strict=True):
            print(f"{method:6}{name:8}{1e6 * time:7.1f} µs a step ({time / step[0]:4.1f}×)", end="")
            print(f"{size / 1e3:7.0f} kB ({size / memory[0]:4.1f}×)")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
