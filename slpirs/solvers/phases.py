"""Phases that make zero forcing cheap: they minimise tr (H Hᴴ)⁻¹, or a weighted form of it."""

from collections.abc import Iterable

import numpy as np

from ..kernels.algebra import pack, unpack, zeros
from ..kernels.gram import anneal, make_phases, minimise_trace
from ..model.channel import random_phases
from ..model.checks import ComplexArray
from .scaled import RIDGE, ScaledChannel, angles_of

TRACE_STARTS = 4


def best_descent(
    channel: ScaledChannel, starts: Iterable[ComplexArray], evaluations: int, ridge: float = RIDGE
) -> ComplexArray:
    """Descend on the trace from each start, and return the phases that end lowest."""
    m = channel.n_elements
    phases = make_phases(channel.n_users, m)
    phases.descent.metric[:m] = m / 4
    results = []
    for start in starts:
        phases.angles[:] = angles_of(start)
        value = minimise_trace(channel.surface, phases, ridge, evaluations, 1e-8)
        results.append((value, unpack(phases.theta, m)[0]))
    return min(results, key=lambda result: result[0])[1]


def trace_phases(
    channel: ScaledChannel, theta0: ComplexArray, rng: np.random.Generator, evaluations: int
) -> ComplexArray:
    """Return the best descent from `theta0` and a few random starts."""
    others = [random_phases(rng, channel.n_elements) for _ in range(TRACE_STARTS - 1)]
    return best_descent(channel, [theta0, *others], evaluations)


def quantise(theta: ComplexArray, bits: int) -> ComplexArray:
    """Return the nearest of the points exp(2πjn / 2^bits)."""
    step = 2 * np.pi / 2**bits
    return np.exp(1j * step * (np.rint(np.angle(theta) / step) % 2**bits))


def annealed_phases(
    channel: ScaledChannel,
    theta: ComplexArray,
    received: ComplexArray,
    bits: int,
    heat: float,
    rng: np.random.Generator,
    sweeps: int = 200,
) -> ComplexArray:
    """Return discrete phases, searched from `theta`, with which the (K, T) points need little power.

    The first temperature is `heat` times the mean effect of turning one element by one step.
    """
    m, points = channel.n_elements, received / (np.abs(received).max() or 1.0)
    phases, best = make_phases(channel.n_users, m), zeros(2, 1, m)
    phases.angles[:] = angles_of(quantise(theta, bits))
    fixed = channel.surface, phases, pack(points.conj() @ points.T + 1e-6 * np.eye(len(points))), RIDGE
    turns = rng.choice([-2 * np.pi, 2 * np.pi], (sweeps, m)) / 2**bits
    effect = anneal(*fixed, turns[:3], np.ones((3, m)), best)
    temperature = heat * effect * np.linspace(1, 0, sweeps)[:, None]
    anneal(*fixed, turns, 1 + temperature * rng.exponential(size=turns.shape), best)
    return quantise(np.exp(1j * best[0, 0, :m]), bits)
