"""Phases to start from: seeded ones, and those that make zero forcing cheap by minimising tr (H Hᴴ)⁻¹."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.algebra import unpack
from ..kernels.gram import make_phases, minimise_trace
from ..model import checks
from ..model.channel import Channel, random_phases
from ..model.checks import ComplexArray
from ..model.element import Element
from .paper import project_theta
from .scaled import RIDGE, ScaledChannel, angles_of

TRACE_STARTS = 4
PEAK_SPREAD = 2.0  # radians to either side


def seeded_start(
    channel: Channel, theta0: ArrayLike | None, seed: int, index: int = 0
) -> tuple[ComplexArray, np.random.Generator]:
    """Return the phases and the generator of one start."""
    rng = np.random.default_rng(np.random.SeedSequence(checks.integer("seed", seed, 0), spawn_key=(index,)))
    drawn = random_phases(rng, channel.n_elements)
    if theta0 is None:
        return drawn, rng
    theta = channel.checked_theta("theta0", theta0)
    if not np.allclose(np.abs(theta), 1, atol=1e-4):
        hint = "" if theta.imag.any() else "; for angles φ, pass exp(1j * φ)"
        raise ValueError(f"theta0 must lie on the unit circle, but its sizes differ from 1{hint}")
    return project_theta(theta), rng


def near_peak(element: Element, rng: np.random.Generator, n_elements: int) -> ComplexArray:
    """Return (M,) random unit-size θ on the side of the circle where a lossy element is strong."""
    return np.exp(-1j * (element.offset + np.pi / 2 + rng.uniform(-PEAK_SPREAD, PEAK_SPREAD, n_elements)))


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
