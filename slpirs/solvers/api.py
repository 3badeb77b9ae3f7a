"""The public solvers: they check their arguments, and warn about a design that is of no use."""

import warnings
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..model import checks
from ..model.channel import Channel, random_phases
from ..model.checks import ComplexArray
from ..model.constellation import Constellation
from ..model.design import POWER_RULES, Design, DesignWarning
from . import linear, paper, paper_compiled, phases
from .convex import solve_exactly
from .diagnosis import diagnose
from .joint import solve_jointly
from .problem import Problem
from .rescaling import at_paper_scale
from .scaled import ScaledChannel

MAX_ROUNDS = 1_000_000
MAX_STARTS = 100_000


@checks.keywords
def solve(
    channel: Channel,
    symbols: ArrayLike,
    constellation: Constellation | str,
    power: float,
    *,
    method: str = "joint",
    eta: float = 0.01,
    theta0: ArrayLike | None = None,
    seed: int = 0,
    starts: int = 1,
    power_rule: str = "slot",
    phase_bits: int | None = None,
    free_amplitude: bool = False,
    rounds: int = 20,
    compiled: bool = True,
    rescale: bool = False,
) -> Design:
    """Design X, d and θ so that the worst margin of the (K, T) symbols is as large as possible.

    method: "joint", this project's solver, or "paper", Algorithm 1 as printed.
    theta0: the (M,) phases of the first start; by default they are drawn from `seed`.
    starts: how many seeded starts to keep the best of.
    power_rule: "slot" holds every ‖x_t‖² to `power`, as the paper does; "average" holds their mean.
    phase_bits, free_amplitude ("joint" only): θ among 2^bits equally spaced phases, or |θ| ≤ 1.
    eta, rounds, compiled ("paper" only): η in the unit of √power, the round cap, and False for plain NumPy.
    rescale ("paper" only): run at the paper's channel gain and power, where its η and step sizes work.

    >>> import numpy as np, slpirs
    >>> rng, qam = np.random.default_rng(0), slpirs.QAM(16)
    >>> channel, symbols = slpirs.Scenario().draw_channel(rng), qam.draw(rng, (8, 10))
    >>> design = slpirs.solve(channel, symbols, qam, power=100.0)
    >>> design.x.shape, design.margin > 0, round(design.used_power(), 6)
    ((8, 10), True, 100.0)
    """
    problem = Problem.checked(channel, symbols, constellation, power, power_rule)
    joint = checks.choice("method", method, ("joint", "paper")) == "joint"
    settings = paper.Settings(checks.eta(eta), checks.integer("rounds", rounds, 1, MAX_ROUNDS))
    algorithm1 = paper_compiled.algorithm1 if checks.flag("compiled", compiled) else paper.algorithm1
    bits = None if phase_bits is None else checks.integer("phase_bits", phase_bits, 1, 24)
    if checks.flag("free_amplitude", free_amplitude) and bits:
        raise ValueError("phase_bits and free_amplitude cannot be combined; choose one")
    if not joint and (bits or free_amplitude):
        raise ValueError("phase_bits and free_amplitude need method='joint': Algorithm 1 has continuous phases only")
    if joint and not compiled:
        raise ValueError("compiled=False needs method='paper': only Algorithm 1 has a plain NumPy form")

    def from_start(index: int) -> Design:
        theta, rng = _start(channel, None if index else theta0, seed, index)
        if joint:
            return solve_jointly(problem, theta, rng, bits, free_amplitude)
        solver = partial(algorithm1, theta=theta, settings=settings)
        return at_paper_scale(problem, solver) if checks.flag("rescale", rescale) else solver(problem)

    designs = map(from_start, range(checks.integer("starts", starts, 1, MAX_STARTS)))
    best = max(designs, key=lambda design: design.margin)
    return _vouched(best, problem.power, None if joint else settings.eta, rescale)


@checks.keywords
def precode(
    channel: Channel,
    symbols: ArrayLike,
    constellation: Constellation | str,
    power: float,
    theta: ArrayLike | None = None,
    *,
    power_rule: str = "slot",
) -> Design:
    """Return the exact optimum of X and d for fixed (M,) phases. Without `theta` there is no IRS: θ = 0."""
    problem = Problem.checked(channel, symbols, constellation, power, power_rule)
    return _vouched(solve_exactly(problem, channel.fixed_theta(theta)), problem.power)


@checks.keywords
def zero_forcing(
    channel: Channel,
    symbols: ArrayLike,
    constellation: Constellation | str,
    power: float,
    theta: ArrayLike | None = None,
    *,
    power_rule: str = "expected",
) -> Design:
    """Return x = c H⁺ s for fixed phases, or without IRS. By default c² = P / (E|s|² tr (H Hᴴ)⁻¹)."""
    problem = Problem.checked(channel, symbols, constellation, power, power_rule, POWER_RULES)
    return linear.zero_force(problem, channel.fixed_theta(theta))


@checks.keywords
def optimal_beamforming(
    channel: Channel,
    symbols: ArrayLike,
    constellation: Constellation | str,
    power: float,
    noise_power: float,
    *,
    theta0: ArrayLike | None = None,
    seed: int = 0,
    rounds: int = 20,
    power_rule: str = "expected",
) -> Design:
    """Return OLB-IRS: beams and phases that maximise the worst SINR at this noise power."""
    problem = Problem.checked(channel, symbols, constellation, power, power_rule, POWER_RULES)
    noise_power, rounds = checks.power("noise_power", noise_power), checks.integer("rounds", rounds, 0, MAX_ROUNDS)
    return linear.balance_sinr(problem, _start(channel, theta0, seed)[0], noise_power, rounds)


@checks.keywords
def linear_design(
    channel: Channel,
    symbols: ArrayLike,
    constellation: Constellation | str,
    power: float,
    beams: ArrayLike,
    theta: ArrayLike | None = None,
    *,
    power_rule: str = "expected",
) -> Design:
    """Return the design x = W s of your own (N, K) beams, scaled to the power and turned to face each user."""
    problem = Problem.checked(channel, symbols, constellation, power, power_rule, POWER_RULES)
    matrix = checks.array("beams", beams, complex, 2)
    if matrix.shape != channel.direct.T.shape:
        raise ValueError(f"beams must have shape (N, K) = {channel.direct.T.shape}, got {matrix.shape}")
    return linear.from_beams(problem, matrix, channel.fixed_theta(theta))


@checks.keywords
def trace_phases(channel: Channel, *, theta0: ArrayLike | None = None, seed: int = 0) -> ComplexArray:
    """Return (M,) phases that minimise tr (H Hᴴ)⁻¹: the best local minimum from `theta0` and a few seeded starts."""
    scaled = ScaledChannel(checks.instance("channel", channel, Channel, "a slpirs.Channel"))
    theta = phases.trace_phases(scaled, *_start(channel, theta0, seed), evaluations=100)
    return phases.best_descent(scaled, [theta], evaluations=500, ridge=1e-15)


def _start(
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
    return paper.project_theta(theta), rng


def _vouched(design: Design, power: float, eta: float | None = None, rescaled: bool = False) -> Design:
    if fault := diagnose(design, power, eta, rescaled):
        warnings.warn(fault, DesignWarning, stacklevel=4)
    return design
