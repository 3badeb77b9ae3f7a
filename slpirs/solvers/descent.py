"""The stages of the joint solver's augmented Lagrangian. `joint` explains the method."""

from dataclasses import replace

import numpy as np

from ..kernels.algebra import pack, pad, unpack
from ..kernels.joint import make_state, split, stage
from ..kernels.margins import make_margins
from ..model.checks import ComplexArray
from ..model.design import Design
from .convex import solve_exactly
from .linear import separates_users
from .problem import Problem
from .scaled import RIDGE, ScaledChannel, angles_of

MAX_STAGES = 30
GROWTH = 1.5  # of the penalty's stiffness, from stage to stage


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
    return better(design, replace(design, x=exact.x, spacing=exact.spacing, history=history))


def better(first: Design, second: Design) -> Design:
    """Prefer the first design unless the second is ahead by more than rounding."""
    return second if second.margin > first.margin + 1e-9 * abs(first.margin) else first
