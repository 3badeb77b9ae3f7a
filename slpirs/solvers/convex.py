"""The exact optimum for fixed phases, a second-order cone program."""

import clarabel
import numpy as np
from scipy import sparse

from ..model import checks
from ..model.checks import ComplexArray
from ..model.design import Design, block_power
from .problem import Problem


def solve_exactly(problem: Problem, theta: ComplexArray) -> Design:
    """Maximise τ over (X, d, τ) such that every margin is at least τ, with Clarabel.

    PSK slots under the slot rule share no variable, so each gets a τ of its own. The worst margin is the
    same, and no slot stops at the level of the worst one.
    """
    regions, h = problem.regions, problem.channel.effective(theta)
    (k, n), t = h.shape, problem.symbols.shape[1]
    checks.integer("N × K × T for an exact solve", n * k * t, 1, checks.MAX_ENTRIES)
    gains = np.linalg.norm(h, axis=1)
    gain = gains[gains > 0].min() if gains.any() else 1.0
    per_slot = problem.power_rule == "slot"
    n_x, n_d = 2 * n * t, 2 * k * regions.spaced
    n_tau = t if per_slot and not regions.spaced else 1
    size = n_x + n_d + n_tau

    # One row for each margin, over the variables (Re x_1, Im x_1, …, d, τ), in units where P = gain = 1.
    side, rail, user, slot = np.nonzero(np.isfinite(regions.absent))
    sign = 1 - 2 * side
    along = (sign * regions.axes[rail, user, slot].conj())[:, None] * h[user] / gain
    values = [along.real, -along.imag, -np.ones((len(slot), 1))]
    columns = [2 * n * slot[:, None] + np.arange(2 * n), (n_x + n_d + slot % n_tau)[:, None]]
    if regions.spaced:
        values.append((1 - sign * regions.centres[rail, user, slot])[:, None])
        columns.append((n_x + k * rail + user)[:, None])
    entries = np.hstack(values)
    rows = np.repeat(np.arange(len(slot)), entries.shape[1])
    margins = sparse.csc_matrix((entries.ravel(), (rows, np.hstack(columns).ravel())), shape=(len(slot), size))

    # Clarabel asks that b − A z lie in the cones. Each power cone is (radius, its part of X).
    balls, radius = (t, 1.0) if per_slot else (1, np.sqrt(t))
    width, index = n_x // balls, np.arange(n_x)
    power = sparse.csc_matrix((np.ones(n_x), (index + index // width + 1, index)), shape=(n_x + balls, size))
    a = -sparse.vstack([margins, sparse.eye(n_d, size, n_x), power], format="csc")
    b = np.zeros(a.shape[0])
    b[len(slot) + n_d :: width + 1] = radius
    cones = [clarabel.NonnegativeConeT(len(slot) + n_d), *[clarabel.SecondOrderConeT(width + 1)] * balls]
    cost = np.r_[np.zeros(n_x + n_d), -np.ones(n_tau)]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "qdldl"
    solution = clarabel.DefaultSolver(sparse.csc_matrix((size, size)), cost, a, b, cones, settings).solve()

    z = np.array(solution.x) * np.sqrt(problem.power)
    if not np.isfinite(z).all():
        raise ValueError(f"Clarabel failed on this channel ({solution.status}); it may be too ill-conditioned")
    parts = z[:n_x].reshape(t, 2, n)
    x = (parts[:, 0] + 1j * parts[:, 1]).T
    shrink = np.sqrt(problem.power / max(block_power(x, problem.power_rule), problem.power))
    spacing = np.maximum(z[n_x : n_x + n_d], 0) * gain * shrink
    status = "optimal" if solution.status == clarabel.SolverStatus.Solved else "inaccurate"
    return problem.design(x * shrink, theta, spacing, status=status, steps=solution.iterations)
