"""The joint solver's descent. `slpirs.solvers.joint` explains the method.

With A = (FᴴF + ridge·I)⁻¹, the variables Z give Q = Z A, the signals X = Q Fᴴ and the received points
Y = X F = Z − ridge·Q. Z itself is stored as offsets from the scaled symbols, so that it follows d.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.checks import RealArray
from .algebra import adjoint, combine, multiply, multiply_adjoint, row_energy, zeros
from .gram import Phases, invert_gram, make_phases
from .jit import helper, kernel
from .lbfgs import advance, begin
from .margins import Margins, measure, pull_back
from .simd import WIDTH, load, maximum, splat, store, total
from .surface import Surface, angle_gradient, set_angles


class Signals(NamedTuple):
    """The variables other than the angles, and what is computed from them."""

    spacing: RealArray  # (2, 1, K), a view of the descent's point
    offsets: RealArray  # (T, K), likewise
    by_spacing: RealArray  # the same views of its gradient
    by_offsets: RealArray
    y: RealArray  # (T, K)
    q: RealArray  # (T, K)
    e: RealArray  # (T, K)
    x: RealArray  # (T, N)
    by_x: RealArray  # (T, N)
    outer: RealArray  # (N, K)
    targets: RealArray  # like the margins: 1 plus each one's multiplier over the stiffness
    slots: RealArray  # rows of T: multipliers of the slots' powers, their next values, and the powers


def make_state(m: Margins, n_antennas: int, n_users: int, n_elements: int) -> tuple[Phases, Signals]:
    """Return zeroed state for a block."""
    t = m.centres.shape[1]
    spacing, y = zeros(2, 1, n_users), zeros(2, t, n_users)
    p = make_phases(n_users, n_elements, spacing.size + y.size)
    views = split(p, y, p.descent.point)[1:] + split(p, y, p.descent.gradient)[1:]
    rest = zeros(*y.shape), zeros(*y.shape), zeros(2, t, n_antennas), zeros(2, t, n_antennas)
    return p, Signals(*views, y, *rest, zeros(2, n_antennas, n_users), zeros(*m.values.shape), np.zeros((3, t)))


def split(p: Phases, y: RealArray, vector: RealArray) -> tuple[RealArray, RealArray, RealArray]:
    """Return a flat vector of the descent as views: angles, spacing and offsets."""
    first = p.theta.size
    angles, spacing, offsets = vector[:first], vector[first : -y.size], vector[-y.size :]
    return angles.reshape(p.theta.shape), spacing.reshape(2, 1, -1), offsets.reshape(y.shape)


@helper
def _add_symbols(out: RealArray, offsets: RealArray, m: Margins, spacing: RealArray, sign: float) -> None:
    """Set out = offsets + sign·centres·d."""
    for rail in range(2):
        for t in range(out.shape[1]):
            for j in range(0, out.shape[2], WIDTH):
                at = rail, t, j
                store(out, at, load(offsets, at) + sign * load(m.centres, at) * load(spacing, (rail, 0, j)))


@helper
def _set_channel(s: Surface, p: Phases, ridge: float) -> None:
    set_angles(s, p.angles, p.theta)
    adjoint(s.f_adjoint, s.f)
    invert_gram(s.f, ridge, p.inverse)


@helper
def _transmit(s: Surface, m: Margins, p: Phases, v: Signals, ridge: float) -> float:
    """Compute X, Y, the slots' powers and the margins, and return the least margin."""
    _add_symbols(v.y, v.offsets, m, v.spacing, 1.0)
    multiply(v.q, v.y, p.inverse)
    multiply(v.x, v.q, s.f_adjoint)
    combine(v.y, 1.0, v.y, -ridge, v.q)
    for t in range(v.x.shape[1]):
        v.slots[2, t] = row_energy(v.x, t)
    return measure(m, v.y, v.spacing)


@helper
def _block_power(v: Signals, average: bool) -> float:
    power = 1e-300
    for t in range(v.x.shape[1]):
        power = power + v.slots[2, t] / v.x.shape[1] if average else max(power, v.slots[2, t])
    return power


@helper
def _soft_power(v: Signals, unit: float, softness: float, average: bool) -> float:
    """Return the smoothed largest (or the mean) power in units of `unit`; its gradient goes to slots[1]."""
    power, weight = _block_power(v, average) / unit, 0.0
    for t in range(v.x.shape[1]):
        v.slots[1, t] = 1.0 if average else v.slots[0, t] * math.exp((v.slots[2, t] / unit - power) / softness)
        weight += v.slots[1, t]
    for t in range(v.x.shape[1]):
        v.slots[1, t] /= weight
    return power if average else power + softness * math.log(weight)


@helper
def lagrangian(
    s: Surface, m: Margins, p: Phases, v: Signals, ridge: float, unit: float, stiffness: float, softness: float,
    average: bool, turning: bool,
) -> float:  # fmt: skip
    """Return power / unit + stiffness / 2 · Σ max(target − margin, 0)², and set its gradient."""
    if turning:
        _set_channel(s, p, ridge)
    _transmit(s, m, p, v, ridge)
    power, penalty = _soft_power(v, unit, softness, average), splat(0.0)
    for i in range(0, m.values.size, WIDTH):
        shortfall = maximum(load(v.targets, i) - load(m.values, i), 0.0)
        store(m.values, i, shortfall)
        penalty = penalty + shortfall * shortfall
    pull_back(m, -stiffness, v.by_offsets, v.by_spacing)

    # With W the gradient by Y and c_t = 2 ∂power/∂‖x_t‖², let E = (c Y − ridge·W) A. The gradient by Z is W + E.
    for part in range(2):
        for t in range(v.y.shape[1]):
            c = 2 * v.slots[1, t] / unit
            for j in range(0, v.y.shape[2], WIDTH):
                store(v.y, (part, t, j), c * load(v.y, (part, t, j)) - ridge * load(v.by_offsets, (part, t, j)))
    multiply(v.e, v.y, p.inverse)
    combine(v.by_offsets, 1.0, v.by_offsets, 1.0, v.e)
    for rail in range(2):
        for j in range(0, v.y.shape[2], WIDTH):
            by_d = load(v.by_spacing, (rail, 0, j))
            for t in range(v.y.shape[1]):
                by_d = by_d + load(m.centres, (rail, t, j)) * load(v.by_offsets, (rail, t, j))
            store(v.by_spacing, (rail, 0, j), by_d)

    if turning:  # the gradient by F is (c X − E Fᴴ)ᴴ Q − Xᴴ E
        multiply(v.by_x, v.e, s.f_adjoint)
        for part in range(2):
            for t in range(v.x.shape[1]):
                c = 2 * v.slots[1, t] / unit
                for j in range(0, v.x.shape[2], WIDTH):
                    store(v.by_x, (part, t, j), c * load(v.x, (part, t, j)) - load(v.by_x, (part, t, j)))
        multiply_adjoint(s.by_f, v.by_x, v.q)
        multiply_adjoint(v.outer, v.x, v.e)
        combine(s.by_f, 1.0, s.by_f, -1.0, v.outer)
        angle_gradient(s, p.angles, p.theta, p.by_angles)
    return power + stiffness / 2 * total(penalty)


@kernel
def stage(
    s: Surface, m: Margins, p: Phases, v: Signals, old_ridge: float, ridge: float, unit: float, stiffness: float,
    softness: float, average: bool, turning: bool, evaluations: int, tolerance: float,
) -> tuple[float, float, int]:  # fmt: skip
    """Descend on the Lagrangian, then update its multipliers. Return the least margin, the power and the cost."""
    _set_channel(s, p, old_ridge)
    margin = _transmit(s, m, p, v, old_ridge)
    if not evaluations:
        return margin, _block_power(v, average), 0
    combine(v.offsets, 1.0, v.offsets, ridge - old_ridge, v.q)  # the same X under the new ridge
    _set_channel(s, p, ridge)
    begin(p.descent, evaluations)
    used = 1
    while advance(p.descent, lagrangian(s, m, p, v, ridge, unit, stiffness, softness, average, turning), tolerance):
        used += 1
    _set_channel(s, p, ridge)
    margin = _transmit(s, m, p, v, ridge)
    _soft_power(v, unit, softness, average)
    for t in range(v.x.shape[1]):
        v.slots[0, t] = max(v.slots[1, t], 1e-3 / v.x.shape[1])  # a slot that fell idle can come back
    for i in range(0, m.values.size, WIDTH):
        store(v.targets, i, 1.0 + maximum(load(v.targets, i) - load(m.values, i), 0.0))
    return margin, _block_power(v, average), used
