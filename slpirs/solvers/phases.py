"""Phases that make zero forcing cheap: they minimise tr (H Hᴴ)⁻¹."""

from collections.abc import Iterable

import numpy as np

from ..kernels.algebra import unpack
from ..kernels.gram import make_phases, minimise_trace
from ..model.channel import Channel, random_phases
from ..model.checks import ComplexArray
from ..model.element import Element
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


def polished_phases(channel: Channel, theta0: ComplexArray, rng: np.random.Generator) -> ComplexArray:
    """Return `trace_phases`, taken on to convergence and with next to no ridge."""
    scaled = ScaledChannel(channel)
    return best_descent(scaled, [trace_phases(scaled, theta0, rng, evaluations=100)], evaluations=500, ridge=1e-15)


def quantise(theta: ComplexArray, bits: int) -> ComplexArray:
    """Return the nearest of the points exp(2πjn / 2^bits)."""
    element = Element.discrete(bits)
    return element.state_theta(element.state_index(theta))
