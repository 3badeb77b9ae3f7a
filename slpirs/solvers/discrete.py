"""The joint solver's search over discrete phases."""

import numpy as np

from ..model.checks import ComplexArray
from ..model.design import Design
from .descent import better, descend
from .phases import annealed_phases, quantise
from .problem import Problem
from .scaled import ScaledChannel

HEATS = (0.4, 0.3, 0.2, 0.1) * 2 + (0.05, 0.02)  # one annealing run each


def discretise(problem: Problem, channel: ScaledChannel, design: Design, bits: int, rng: np.random.Generator) -> Design:
    """Return a design with discrete phases, given one with continuous phases.

    Annealing proposes phases, and a short descent on X and d judges each proposal. Hot runs look for phases
    that are cheap for the bare symbols; cool ones stay near the best design and its received points. Random
    turns of a few elements follow, more of them where they matter: on a small surface. Plain rounding
    is one of the two finalists, so the result is never worse than that.
    """
    rounded, m = quantise(design.theta, bits), len(design.theta)
    best, seen = descend(problem, channel, rounded, turning=False, stages=5), {rounded.tobytes()}

    def judged(theta: ComplexArray) -> Design:
        if theta.tobytes() in seen:
            return best
        seen.add(theta.tobytes())
        return better(best, descend(problem, channel, theta, turning=False, stages=5))

    for heat in HEATS:
        points = problem.symbols if heat > 0.25 else best.received * np.linalg.norm(best.x, axis=0)
        best = judged(annealed_phases(channel, best.theta, points, bits, heat, rng))
    for _ in range(min(1024 // m, 128)):
        turns = rng.choice([-1, 1], m) * (rng.random(m) < 2 / (m + 1))
        best = judged(quantise(best.theta * np.exp(2j * np.pi * turns / 2**bits), bits))
    return better(*(descend(problem, channel, theta, turning=False) for theta in (rounded, best.theta)))
