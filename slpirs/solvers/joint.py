"""The joint solver: one descent over X, d and θ together. It is this project's method, not the paper's.

Margins grow with √P, so maximising the worst margin at power P is the same as minimising the power at
which every margin is at least 1. That form is solved by an augmented Lagrangian method, with L-BFGS inside.

The variables are the phases, d, and the points where the users should receive; X follows from them by
regularised zero forcing through the current channel. A turn of the phases therefore adds no interference,
which is what holds alternation back, and the channel's condition number hardly matters.
"""

from dataclasses import replace

import numpy as np

from ..kernels.algebra import pack, pad, unpack
from ..kernels.joint import make_state, split, stage
from ..kernels.margins import make_margins
from ..model.checks import ComplexArray
from ..model.design import Design
from .convex import solve_exactly
from .linear import separates_users
from .phases import annealed_phases, quantise, trace_phases
from .problem import Problem
from .scaled import RIDGE, ScaledChannel, angles_of

MAX_STAGES = 30
GROWTH = 1.5  # of the penalty's stiffness, from stage to stage
HEATS = (0.4, 0.3, 0.2, 0.1) * 2 + (0.05, 0.02)  # one annealing run each


def descend(
    problem: Problem,
    channel: ScaledChannel,
    theta: ComplexArray,
    turning: bool = True,
    free_amplitude: bool = False,
    stages: int = MAX_STAGES,
) -> Design:
    """Descend from zero forcing at `theta`, which stays fixed unless `turning`. The history is −margin."""
    (k, t), n, m = problem.symbols.shape, problem.channel.n_antennas, len(theta)
    regions, margins = problem.regions, make_margins(problem.regions)
    phases, v = make_state(margins, n, k, m)
    state, switches = (channel.surface, margins, phases, v), (problem.power_rule == "average", turning)
    turn_metric, spacing_metric, offset_metric = split(phases, v.y, phases.descent.metric)
    # If H has rank below K, a turn does move the received points: it needs shorter steps, and more of them.
    overloaded = not separates_users(problem.channel.effective(theta))
    evaluations = 400 if overloaded else 60

    # A rail with outer symbols only is best at d = 0, and PSK has no d: there it stays frozen.
    inner = np.where(np.isfinite(regions.absent).all(axis=0).any(axis=-1), float(regions.spaced), 0.0)
    phases.angles[:], v.spacing[:, 0] = angles_of(theta), pad(inner)
    v.offsets[:] = np.sign(margins.centres) * (1 - v.spacing) if regions.spaced else pack(problem.symbols.T)
    stiffness, softness, ridge = 15 / (k * t), 0.3, RIDGE if overloaded else 1e-12
    unit = stage(*state, ridge, ridge, 1.0, stiffness, softness, *switches, 0, 0.0)[1]  # the start's power
    v.targets[:], v.slots[0] = 1, 1 / t

    history, steps, status = [np.inf], 0, "max_rounds"
    for _ in range(stages):
        old_ridge, ridge = ridge, 2 / (t * unit * stiffness)
        turn_metric[: 1 + free_amplitude, 0, :m] = turning * m / 4 / max(1, overloaded * stiffness * t)
        spacing_metric[:, 0, :k] = inner / (stiffness * t)
        offset_metric[..., :k] = 1 / (stiffness * abs(regions.axes.flat[0]) ** 2)
        least, unit, used = stage(*state, old_ridge, ridge, unit, stiffness, softness, *switches, evaluations, 1e-7)
        scale, steps = np.sqrt(problem.power / unit), steps + used
        history.append(min(history[-1], -least * scale * channel.gain))
        if history[-1] < history[-2]:
            x, turned, spacing = v.x * scale, phases.theta.copy(), v.spacing * (scale * channel.gain)
        if abs(1 - least) < 1e-3 and softness < 0.03 and history[-1] > history[-2] * (1 + 1e-3):
            status = "converged"
            break
        v.targets[:] = 1 + (v.targets - 1) / GROWTH  # the same multipliers at the new stiffness
        stiffness, softness = stiffness * GROWTH, max(softness * 0.7, 0.005)

    theta, d = unpack(turned, m)[0] if turning else theta, np.maximum(spacing[..., :k].ravel(), 0)
    x = unpack(x, n).T
    if not regions.spaced and problem.power_rule == "slot" and history[-1] < 0:
        x *= np.sqrt(problem.power) / np.linalg.norm(x, axis=0)  # PSK slots with power to spare gain margin by it
    design = problem.design(x, theta, d, history=history[1:], status=status, steps=steps)
    if stages < MAX_STAGES or n * k * t > 1e6:
        return design
    easy = status == "converged" and k <= n and np.linalg.cond(problem.channel.effective(theta)) < 30
    return design if easy else _finished_exactly(problem, design)


def _finished_exactly(problem: Problem, design: Design) -> Design:
    """Return the design with the exact X and d for its phases, unless its own are better."""
    exact = solve_exactly(problem, design.theta)
    history = np.r_[design.history, -exact.margin]
    return _better(design, replace(design, x=exact.x, spacing=exact.spacing, history=history))


def _better(first: Design, second: Design) -> Design:
    """Prefer the first design unless the second is ahead by more than rounding."""
    return second if second.margin > first.margin + 1e-9 * abs(first.margin) else first


def _discrete(problem: Problem, channel: ScaledChannel, design: Design, bits: int, rng: np.random.Generator) -> Design:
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
        return _better(best, descend(problem, channel, theta, turning=False, stages=5))

    for heat in HEATS:
        points = problem.symbols if heat > 0.25 else best.received * np.linalg.norm(best.x, axis=0)
        best = judged(annealed_phases(channel, best.theta, points, bits, heat, rng))
    for _ in range(min(1024 // m, 128)):
        turns = rng.choice([-1, 1], m) * (rng.random(m) < 2 / (m + 1))
        best = judged(quantise(best.theta * np.exp(2j * np.pi * turns / 2**bits), bits))
    return _better(*(descend(problem, channel, theta, turning=False) for theta in (rounded, best.theta)))


def solve_jointly(
    problem: Problem, theta0: ComplexArray, rng: np.random.Generator, phase_bits: int | None, free_amplitude: bool
) -> Design:
    """Return the joint design from one start."""
    channel = ScaledChannel(problem.channel)
    design = descend(problem, channel, trace_phases(channel, theta0, rng, evaluations=30))
    if phase_bits and len(theta0):
        return _discrete(problem, channel, design, phase_bits, rng)
    if free_amplitude:  # |θ| = 1 is a stationary point of the tilts, so start just inside the circle
        return _better(design, descend(problem, channel, 0.95 * design.theta, free_amplitude=True))
    return design
