"""Max-min SINR beams by uplink-downlink duality, alternating with a gradient step on the phases.

Symbols have unit energy here, and the beams' powers sum to 1.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.checks import RealArray
from .algebra import adjoint, combine, copy, invert, multiply, multiply_adjoint, row_energy, zeros
from .gram import Phases
from .jit import helper, kernel
from .lbfgs import advance, begin
from .surface import Surface, angle_gradient, set_angles


class Beams(NamedTuple):
    """The beams, and what is computed from them."""

    rows: RealArray  # (K, N): row j is user j's beam
    y: RealArray  # (K, K): beam j as user k receives it
    users: RealArray  # rows of K: the uplink powers, and two of scratch
    best_rows: RealArray
    best_theta: RealArray  # (2, 1, M)


def make_beams(n_antennas: int, n_users: int, n_elements: int) -> Beams:
    """Return the state, with equal uplink powers."""
    rows, users = zeros(2, n_users, n_antennas), np.full((3, n_users), 1 / n_users)
    return Beams(rows, zeros(2, n_users, n_users), users, zeros(*rows.shape), zeros(2, 1, n_elements))


@helper
def _gain(b: Beams, beam: int, user: int) -> float:
    return b.y[0, beam, user] * b.y[0, beam, user] + b.y[1, beam, user] * b.y[1, beam, user]


@helper
def _balance_uplink(s: Surface, p: Phases, b: Beams, noise: float) -> float:
    """Return the SINR that all users share. It leaves A = (FᴴF + diag(noise / q))⁻¹ and Y = A FᴴF."""
    users, level = b.y.shape[1], 0.0
    multiply_adjoint(p.square, s.f, s.f)
    for _ in range(500):
        copy(p.inverse, p.square)
        for k in range(users):
            b.users[1, k] = noise / b.users[0, k] + 1e-13 * p.square[0, k, k]
            p.inverse[0, k, k] += b.users[1, k]
        invert(p.inverse)
        multiply(b.y, p.inverse, p.square)
        needed = change = 0.0
        for k in range(users):  # the power that user k would need for an SINR of 1
            b.users[2, k] = b.users[0, k] * b.users[1, k] * p.inverse[0, k, k] / b.y[0, k, k]
            needed += b.users[2, k]
        level = 1 / needed
        for k in range(users):
            change = max(change, abs(b.users[2, k] * level / b.users[0, k] - 1))
            b.users[0, k] = 0.2 * b.users[0, k] + 0.8 * b.users[2, k] * level  # damped, lest it oscillate
        if change < 1e-7:
            break
    return level


@helper
def _set_beams(s: Surface, p: Phases, b: Beams, noise: float) -> float:
    """Point the beams as the uplink's MMSE filters, solve for the downlink powers, and return the SINR."""
    users, level = b.y.shape[1], _balance_uplink(s, p, b, noise)
    adjoint(s.f_adjoint, s.f)
    multiply(b.rows, p.inverse, s.f_adjoint)
    combine(p.square, 0.0, p.square, 0.0, p.square)
    for k in range(users):
        for j in range(users):
            p.square[0, k, j] = _gain(b, k, k) / level if j == k else -_gain(b, j, k)
    invert(p.square)
    power = 0.0
    for k in range(users):
        share = 0.0
        for j in range(users):
            share += p.square[0, k, j]
        b.users[1, k] = abs(share)
        power += abs(share) * row_energy(b.rows, k)
    for k in range(users):
        for part in range(2):
            for n in range(b.rows.shape[2]):
                b.rows[part, k, n] *= math.sqrt(b.users[1, k] / power)
    return level


@helper
def _soft_worst(s: Surface, p: Phases, b: Beams, noise: float, softness: float) -> float:
    """Return the smoothed largest −log SINR for fixed beams, and set its gradient by the angles."""
    users, worst, weight = b.y.shape[1], -math.inf, 0.0
    set_angles(s, p.angles, p.theta)
    multiply(b.y, b.rows, s.f)
    for k in range(users):
        disturbance = noise
        for j in range(users):
            disturbance += 0.0 if j == k else _gain(b, j, k)
        b.users[1, k], b.users[2, k] = disturbance, math.log(disturbance / _gain(b, k, k))
        worst = max(worst, b.users[2, k])
    for k in range(users):
        b.users[2, k] = math.exp((b.users[2, k] - worst) / softness)
        weight += b.users[2, k]
    for k in range(users):
        own, other = -2 * b.users[2, k] / (weight * _gain(b, k, k)), 2 * b.users[2, k] / (weight * b.users[1, k])
        for j in range(users):
            b.y[0, j, k] *= own if j == k else other
            b.y[1, j, k] *= own if j == k else other
    multiply_adjoint(s.by_f, b.rows, b.y)
    angle_gradient(s, p.angles, p.theta, p.by_angles)
    return worst + softness * math.log(weight)


@kernel
def alternate(
    s: Surface, p: Phases, b: Beams, noise: float, softness: float, evaluations: int, sinr: RealArray
) -> None:
    """Run len(sinr) − 1 rounds. `sinr` gets the best SINR so far, at the start and after each round."""
    best = 0.0
    for turn in range(len(sinr)):
        if turn:
            begin(p.descent, evaluations)
            while advance(p.descent, _soft_worst(s, p, b, noise, softness), 1e-6):
                pass
        set_angles(s, p.angles, p.theta)
        level = _set_beams(s, p, b, noise)
        if level > best:
            best = level
            copy(b.best_rows, b.rows)
            copy(b.best_theta, p.theta)
        sinr[turn] = best
