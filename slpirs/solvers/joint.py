"""The joint solver: one descent over X, d and θ together. It is this project's method, not the paper's.

Margins grow with √P, so maximising the worst margin at power P is the same as minimising the power at
which every margin is at least 1. That form is solved by an augmented Lagrangian method, with L-BFGS inside.

The variables are the phases, d, and the points where the users should receive; X follows from them by
regularised zero forcing through the current channel. A turn of the phases therefore adds no interference,
which is what holds alternation back, and the channel's condition number hardly matters.
"""

import numpy as np

from ..model.checks import ComplexArray
from ..model.design import Design
from .descent import better, descend
from .discrete import discretise
from .phases import trace_phases
from .problem import Problem
from .scaled import ScaledChannel


def solve_jointly(
    problem: Problem, theta0: ComplexArray, rng: np.random.Generator, phase_bits: int | None, free_amplitude: bool
) -> Design:
    """Return the joint design from one start."""
    channel = ScaledChannel(problem.channel)
    design = descend(problem, channel, trace_phases(channel, theta0, rng, evaluations=30))
    if phase_bits and len(theta0):
        return discretise(problem, channel, design, phase_bits, rng)
    if free_amplitude:  # |θ| = 1 is a stationary point of the tilts, so start just inside the circle
        return better(design, descend(problem, channel, 0.95 * design.theta, free_amplitude=True))
    return design
