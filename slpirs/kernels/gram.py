"""The regularised inverse A = (FᴴF + ridge·I)⁻¹, and phases that make its trace small.

tr A is the power that zero forcing needs. With C = Σ y_tᴴ y_t, tr(A C) is the power that puts the received
points at y_t.
"""

import math
from typing import NamedTuple

from ..model.checks import RealArray
from .algebra import combine, copy, dot, invert, multiply, multiply_adjoint, zeros
from .jit import helper, kernel
from .lbfgs import Descent, advance, begin, make_descent
from .simd import WIDTH, load, store
from .surface import Surface, angle_gradient, set_angles


class Phases(NamedTuple):
    """A descent over the surface's angles, which are the first of its variables."""

    descent: Descent
    angles: RealArray  # (2, 1, M), a view of the descent's point
    by_angles: RealArray  # the same view of its gradient
    theta: RealArray  # (2, 1, M)
    inverse: RealArray  # (K, K)
    square: RealArray  # (K, K), scratch


def make_phases(n_users: int, n_elements: int, others: int = 0) -> Phases:
    """Return the state for a descent over the angles and `others` further variables."""
    theta = zeros(2, 1, n_elements)
    descent = make_descent(theta.size + others)
    angles, by_angles = (vector[: theta.size].reshape(theta.shape) for vector in descent[:2])
    return Phases(descent, angles, by_angles, theta, zeros(2, n_users, n_users), zeros(2, n_users, n_users))


@helper
def invert_gram(f: RealArray, ridge: float, out: RealArray) -> None:
    """Set out = (FᴴF + ridge·I)⁻¹. Each user's ridge also has a share of its own gain, above rounding."""
    multiply_adjoint(out, f, f)
    for k in range(out.shape[1]):
        out[0, k, k] = out[0, k, k] * (1 + 1e-13) + ridge
    invert(out)


@helper
def log_trace(s: Surface, p: Phases, ridge: float) -> float:
    """Return log tr A, and set its gradient. By F that is −2 F A² / tr A."""
    set_angles(s, p.angles, p.theta)
    invert_gram(s.f, ridge, p.inverse)
    trace = 0.0
    for k in range(p.inverse.shape[1]):
        trace += p.inverse[0, k, k]
    multiply(p.square, p.inverse, p.inverse)
    combine(p.square, -2 / trace, p.square, 0.0, p.square)
    multiply(s.by_f, s.f, p.square)
    angle_gradient(s, p.angles, p.theta, p.by_angles)
    return math.log(trace)


@kernel
def minimise_trace(s: Surface, p: Phases, ridge: float, evaluations: int, tolerance: float) -> float:
    """Descend on log tr A from the current angles, and return its value."""
    begin(p.descent, evaluations)
    while advance(p.descent, log_trace(s, p, ridge), tolerance):
        pass
    return log_trace(s, p, ridge)


@kernel
def anneal(
    s: Surface, p: Phases, c: RealArray, ridge: float, turns: RealArray, slack: RealArray, best: RealArray
) -> float:
    """Search discrete phases for a small tr(A C), by simulated annealing from the current angles.

    Sweep i tries to turn element m by turns[i, m], and accepts a rise up to the factor slack[i, m]. The best
    angles seen go to `best`. Return the mean relative change that a turn would have made.
    """
    set_angles(s, p.angles, p.theta)
    invert_gram(s.f, ridge, p.inverse)
    value = lowest = dot(p.inverse, c)
    copy(best, p.angles)
    trial, changes = s.by_f, 0.0
    for sweep in range(turns.shape[0]):
        for m in range(turns.shape[1]):
            angle = p.angles[0, 0, m] + turns[sweep, m]
            cos, sin = math.cos(angle), math.sin(angle)
            step_re, step_im = cos - p.theta[0, 0, m], p.theta[1, 0, m] - sin  # of conj θ_m
            for n in range(trial.shape[1]):  # one element changes F by a matrix of rank one
                re = s.incident[0, n, m] * step_re - s.incident[1, n, m] * step_im
                im = s.incident[0, n, m] * step_im + s.incident[1, n, m] * step_re
                for j in range(0, trial.shape[2], WIDTH):
                    r_re, r_im = load(s.reflected, (0, m, j)), load(s.reflected, (1, m, j))
                    store(trial, (0, n, j), load(s.f, (0, n, j)) + re * r_re - im * r_im)
                    store(trial, (1, n, j), load(s.f, (1, n, j)) + re * r_im + im * r_re)
            invert_gram(trial, ridge, p.inverse)
            tried = dot(p.inverse, c)
            changes += abs(tried - value) / (tried + value) * 2
            if tried < value * slack[sweep, m]:
                value, p.angles[0, 0, m], p.theta[0, 0, m], p.theta[1, 0, m] = tried, angle, cos, sin
                copy(s.f, trial)
                if value < lowest:
                    lowest = value
                    copy(best, p.angles)
    return changes / turns.size
