"""The exact precoder's time and memory over a grid of sizes, and its speed against Clarabel."""

import itertools
import time
import tracemalloc

import clarabel
import numpy as np
from scipy import sparse

import slpirs

from .common import CONSTELLATIONS, problem

USERS = (8, 16, 32, 64, 128)
LENGTHS = (10, 30, 100, 1000, 10_000)
MAX_WORK = 2.2e7  # K³ T; larger sizes are left out to keep this short
MAX_CLARABEL = 400  # K T; its factor fills in for QAM, and takes a minute at N = K = 32, T = 30


def margin_matrix(regions, h, n_tau):
    """Return the sparse matrix that takes (X, d, τ) to the margins less τ.

    X is each slot's real parts and then its imaginary parts. There is one τ, or one for each slot.
    """
    n_users, n_antennas = h.shape
    n_x = 2 * n_antennas * regions.axes.shape[2]
    n_d = 2 * n_users if regions.spaced else 0
    side, rail, user, slot = np.nonzero(np.isfinite(regions.absent))
    sign = np.where(side == 0, 1, -1)
    by_x = (sign * regions.axes[rail, user, slot].conj())[:, None] * h[user]
    x_columns = 2 * n_antennas * slot[:, None] + np.arange(2 * n_antennas)
    values = [by_x.real, -by_x.imag, -np.ones(len(slot))]
    columns = [x_columns, n_x + n_d + slot % n_tau]
    if regions.spaced:
        values.append(1 - sign * regions.centres[rail, user, slot])
        columns.append(n_x + n_users * rail + user)
    entries = np.column_stack(values)
    rows = np.repeat(np.arange(len(slot)), entries.shape[1])
    places = (rows, np.column_stack(columns).ravel())
    return sparse.csc_matrix((entries.ravel(), places), shape=(len(slot), n_x + n_d + n_tau))


def clarabel_margin(channel, symbols, constellation, power):
    """Return the best margin under the slot rule, from one sparse program over (X, d, τ)."""
    regions = constellation.regions(symbols)
    gain = np.linalg.norm(channel.direct, axis=1).min()
    n_slots = symbols.shape[1]
    x_length = 2 * channel.n_antennas
    n_x = x_length * n_slots
    n_tau = 1 if regions.spaced else n_slots
    margins = margin_matrix(regions, channel.direct / gain, n_tau)
    n_margins, size = margins.shape
    n_d = size - n_x - n_tau

    # Clarabel asks that b − A z lie in the cones. Each power cone is (1, x_t).
    index = np.arange(n_x)
    places = (index + index // x_length + 1, index)
    powers = sparse.csc_matrix((np.ones(n_x), places), shape=(n_x + n_slots, size))
    a = -sparse.vstack([margins, sparse.eye(n_d, size, n_x), powers], format="csc")
    b = np.zeros(a.shape[0])
    b[n_margins + n_d :: x_length + 1] = 1
    cones = [clarabel.NonnegativeConeT(n_margins + n_d)]
    cones += [clarabel.SecondOrderConeT(x_length + 1)] * n_slots
    linear_cost = np.r_[np.zeros(n_x + n_d), -np.ones(n_tau)]
    quadratic_cost = sparse.csc_matrix((size, size))

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.direct_solve_method = "qdldl"
    solution = clarabel.DefaultSolver(quadratic_cost, linear_cost, a, b, cones, settings).solve()
    return min(solution.x[-n_tau:]) * gain * np.sqrt(power)


def processor_time(function, given):
    """Return the processor seconds of a call, and its result."""
    start = time.process_time()
    result = function(*given)
    return time.process_time() - start, result


def table_row(constellation, users, length):
    """Return the measurements at N = K = users and T = length."""
    sizes = dict(n_antennas=users, n_users=users, n_elements=0, block_length=length)
    given, _ = problem(constellation, 0, **sizes)
    slpirs.precode(*given)  # so that loading the code for this size is not counted
    ours, design = processor_time(slpirs.precode, given)
    tracemalloc.start()
    slpirs.precode(*given)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    row = f"| {constellation} | {users} | {length:,} "
    row += f"| {ours * 1e3:,.1f} | {design.steps} | {peak / 1e6:.1f} "
    if users * length > MAX_CLARABEL:
        return row + "| | |"
    theirs, margin = processor_time(clarabel_margin, given)
    return row + f"| {theirs / ours:.0f} | {margin / design.margin - 1:.0e} |"


def main():
    print("| | N = K | T | ms | Steps | MB ", end="")
    print("| Clarabel's time over ours | Its margin over ours, less 1 |")
    print("|---|---|---|---|---|---|---|---|")
    for constellation, users, length in itertools.product(CONSTELLATIONS, USERS, LENGTHS):
        if users**3 * length <= MAX_WORK:
            print(table_row(constellation, users, length))


if __name__ == "__main__":
    main()
