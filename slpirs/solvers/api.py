"""The public solvers: they check their arguments, and warn about a design that is of no use."""

from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from ..model import checks
from ..model.channel import Channel
from ..model.checks import ComplexArray
from ..model.constellation import Constellation
from ..model.design import POWER_RULES, Design, DesignWarning
from ..model.element import Element
from ..progress import warn
from . import linear, paper, paper_compiled, phases
from .convex import solve_exactly
from .diagnosis import diagnose, remedy, warnings_are_ignored
from .interrupt import interruptibly
from .joint.bound import bracket
from .joint.error_rate import minimise_error_rate
from .joint.margin import solve_jointly
from .problem import Problem
from .rescaling import at_paper_scale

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
    element: Element | None = None,
    phase_bits: int | None = None,
    free_amplitude: bool = False,
    rounds: int = 20,
    compiled: bool = True,
    rescale: bool = False,
) -> Design:
    """Design X, d and θ so that the worst margin of a block of symbols is as large as possible.

    This is the paper's problem (5) for QAM and (9) for PSK. It is not convex, so the result is a local optimum.

    Args:
        channel: The links, with N antennas, K users and M elements.
        symbols: The (K, T) symbols, on the constellation's own points.
        constellation: Such as `slpirs.QAM(16)` or "8-PSK".
        power: P, in any linear unit. Margins come in its square root.
        method: "joint", this project's solver, or "paper", Algorithm 1 as printed.
        eta: Algorithm 1's smoothing η, in the unit of the margins.
        theta0: The (M,) unit-size θ of the first start; by default it is drawn from `seed`.
        seed: Decides all starts.
        starts: How many starts to keep the best of.
        power_rule: "slot" holds every ‖x_t‖² to `power`, as the paper does; "average" holds their mean.
        element: What an element can do ("joint" only); by default it is ideal.
        phase_bits: Short for `element=Element.discrete(phase_bits)`.
        free_amplitude: Short for `element=Element.free_amplitude()`.
        rounds: Algorithm 1's limit on the rounds.
        compiled: False runs Algorithm 1 in plain NumPy.
        rescale: Run Algorithm 1 at the paper's channel gain and power, and convert back. Use it on your own
            channels: η, the tolerances and the step that X and d share all depend on the scale.

    Returns:
        The design. One that is of no use comes with a `DesignWarning`, whose advice has been tried.

    Examples:
        >>> import numpy as np, slpirs
        >>> rng, qam = np.random.default_rng(0), slpirs.QAM(16)
        >>> channel, symbols = slpirs.Scenario().draw_channel(rng), qam.draw(rng, (8, 10))
        >>> design = slpirs.solve(channel, symbols, qam, power=100.0)
        >>> design.x.shape, design.margin > 0, round(design.used_power(), 6)
        ((8, 10), True, 100.0)
    """
    joint = checks.choice("method", method, ("joint", "paper")) == "joint"
    scheme = "slp-irs-joint" if joint else "slp-irs"
    problem = Problem.checked(channel, symbols, constellation, power, power_rule, scheme=scheme)
    eta, rounds = checks.eta(eta), checks.integer("rounds", rounds, 1, MAX_ROUNDS)
    starts, rescale = checks.integer("starts", starts, 1, MAX_STARTS), checks.flag("rescale", rescale)
    algorithm1 = paper_compiled.algorithm1 if checks.flag("compiled", compiled) else paper.algorithm1
    kind = Element.chosen(element, phase_bits, free_amplitude)
    if not joint and kind != Element.ideal():
        raise ValueError("element, phase_bits and free_amplitude need method='joint': Algorithm 1 has ideal elements")
    if joint and not compiled:
        raise ValueError("compiled=False needs method='paper': only Algorithm 1 has a plain NumPy form")

    def attempt(method: str, eta: float, theta0: ArrayLike | None, rescale: bool) -> tuple[Design, str | None]:
        def from_start(index: int) -> Design:
            theta, rng = phases.seeded_start(channel, None if index else theta0, seed, index)
            if method == "joint":
                return solve_jointly(problem, theta, rng, kind)
            solver = partial(algorithm1, theta=theta, settings=paper.Settings(eta, rounds))
            return at_paper_scale(problem, solver) if rescale else solver(problem)

        best = max(map(from_start, range(starts)), key=lambda design: design.margin)
        return best, diagnose(best, problem.power, None if method == "joint" else eta, rescale)

    as_given = partial(attempt, method=method, eta=eta, theta0=theta0, rescale=rescale)

    def retry(**changes: Any) -> Design | None:
        design, fault = as_given(**changes)
        return None if fault else design

    design, fault = interruptibly(problem, as_given)
    if fault and not joint and not warnings_are_ignored():
        fault += interruptibly(problem, partial(remedy, design, problem.power, rescale, trace_phases(channel), retry))
    return _vouched(design, fault)


@checks.keywords
def minimum_ber(
    channel: Channel,
    symbols: ArrayLike,
    constellation: Constellation | str,
    power: float,
    noise_power: float,
    csi_error: float = 0.0,
    *,
    theta0: ArrayLike | None = None,
    seed: int = 0,
    power_rule: str = "slot",
    element: Element | None = None,
) -> Design:
    """Design X, d and θ for the fewest errors at a known noise power, and against channel error if there is any.

    It descends from the joint design on the sum of Q(distance / deviation) over all nearest boundaries. With a known
    channel, its exact BER at this noise power is never above that of `solve` with the same options.

    Args:
        channel: The links, or their estimate if `csi_error` is given.
        symbols: The (K, T) symbols.
        constellation: Such as `slpirs.QAM(16)` or "8-PSK".
        power: P, in any linear unit.
        noise_power: σ², in the same unit.
        csi_error: The estimate's error power over the link's, as in `Channel.estimate`.
        theta0: The (M,) unit-size θ at which the joint design starts; by default it is drawn from `seed`.
        seed: Decides the starts.
        power_rule: "slot" holds every ‖x_t‖² to `power`; "average" holds their mean.
        element: What an element can do; by default it is ideal. Finite states stay as the joint design chose them.

    Returns:
        The design. It may give up a few symbols, so its worst margin can be negative. With `csi_error` its `channel`
        is the mean of the true one, and its `ber` leaves out the error. `simulate` judges it on the true channel.

    Examples:
        >>> import slpirs
        >>> channel, symbols, _ = slpirs.draw_trial(slpirs.Scenario(), "16-QAM")
        >>> given, noise = (channel, symbols, "16-QAM", 100.0), slpirs.dbw_to_mw(-45)
        >>> bool(slpirs.minimum_ber(*given, noise).ber(noise) < slpirs.solve(*given).ber(noise))
        True
    """
    problem = Problem.checked(channel, symbols, constellation, power, power_rule, scheme="slp-irs-ber")
    noise, kind = checks.power("noise_power", noise_power), Element.chosen(element)
    theta, rng = phases.seeded_start(channel, theta0, seed)
    design, start = interruptibly(problem, partial(minimise_error_rate, problem, theta, rng, kind, noise, csi_error))
    return _vouched(design, diagnose(start, problem.power))


@checks.keywords
def margin_bound(
    channel: Channel, symbols: ArrayLike, constellation: Constellation | str, power: float, power_rule: str = "slot"
) -> float:
    """Return a worst margin that no design can exceed, whatever its passive elements.

    It is the optimum of a semidefinite relaxation, proved by a dual point that is checked after the search, so a
    poor search can only loosen it. With several users the best real design may lie decibels below it.

    Args:
        channel: The links, with at most 2,048 elements.
        symbols: The (K, T) symbols.
        constellation: Such as `slpirs.QAM(16)` or "8-PSK".
        power: P, in any linear unit. The bound comes in its square root.
        power_rule: "slot" holds every ‖x_t‖² to `power`; "average" holds their mean.

    Examples:
        >>> import slpirs
        >>> channel = slpirs.Channel(direct=[[1]], bs_to_irs=[[1], [1j]], irs_to_user=[[0.5, 0.25]])
        >>> round(slpirs.margin_bound(channel, [[1, -1]], "BPSK", power=1.0), 3)  # all three paths in line
        1.75
    """
    problem = Problem.checked(channel, symbols, constellation, power, power_rule, scheme="margin_bound")
    return interruptibly(problem, partial(bracket, problem))[1]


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
    """Return the X and d with the largest worst margin for a fixed surface. The problem is convex, so this is exact.

    Args:
        channel: The links.
        symbols: The (K, T) symbols.
        constellation: Such as `slpirs.QAM(16)` or "8-PSK".
        power: P, in any linear unit.
        theta: The (M,) coefficients, of size at most 1. Without them there is no IRS: θ = 0.
        power_rule: "slot" holds every ‖x_t‖² to `power`; "average" holds their mean.

    Examples:
        >>> import slpirs
        >>> channel = slpirs.Channel([[1, 0], [0, 1]])
        >>> round(slpirs.precode(channel, [[1], [-1]], "BPSK", power=8.0).margin, 4)
        2.0
    """
    problem = Problem.checked(channel, symbols, constellation, power, power_rule, scheme="slp")
    design = interruptibly(problem, partial(solve_exactly, problem, channel.fixed_theta(theta)))
    return _vouched(design, diagnose(design, problem.power))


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
    """Return x = c H⁺ s, which cancels all interference and needs K ≤ N. By default c² = P / (E|s|² tr (H Hᴴ)⁻¹).

    Args:
        channel: The links.
        symbols: The (K, T) symbols.
        constellation: Such as `slpirs.QAM(16)` or "8-PSK".
        power: P, in any linear unit.
        theta: The (M,) coefficients, of size at most 1. Without them there is no IRS: θ = 0.
        power_rule: What is held to `power`: E‖W s‖² ("expected"), each ‖x_t‖² ("slot") or their "average".

    Examples:
        >>> import slpirs
        >>> channel = slpirs.Channel([[1, 1], [0, 1]])
        >>> slpirs.zero_forcing(channel, [[1], [-1]], "BPSK", power=12.0).received.real.round(6).tolist()
        [[2.0], [-2.0]]
    """
    problem = Problem.checked(channel, symbols, constellation, power, power_rule, POWER_RULES)
    return interruptibly(problem, partial(linear.zero_force, problem, channel.fixed_theta(theta)))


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
    """Return OLB-IRS: linear beams and phases that maximise the worst SINR, found in turn.

    Args:
        channel: The links.
        symbols: The (K, T) symbols.
        constellation: Such as `slpirs.QAM(16)` or "8-PSK".
        power: P, in any linear unit.
        noise_power: σ², in the same unit.
        theta0: The (M,) unit-size θ to start from; by default it is drawn from `seed`.
        seed: Decides the start.
        rounds: How often beams and phases alternate; 0 keeps the phases.
        power_rule: What is held to `power`: E‖W s‖² ("expected"), each ‖x_t‖² ("slot") or their "average".

    Examples:
        >>> import slpirs
        >>> channel = slpirs.Channel(direct=[[1]], bs_to_irs=[[1j]], irs_to_user=[[1]])
        >>> design = slpirs.optimal_beamforming(channel, [[1]], "BPSK", power=1.0, noise_power=1.0)
        >>> round(design.margin, 3)  # the two paths in line
        2.0
    """
    problem = Problem.checked(channel, symbols, constellation, power, power_rule, POWER_RULES, scheme="olb-irs")
    noise_power, rounds = checks.power("noise_power", noise_power), checks.integer("rounds", rounds, 0, MAX_ROUNDS)
    theta, _ = phases.seeded_start(channel, theta0, seed)
    return interruptibly(problem, partial(linear.balance_sinr, problem, theta, noise_power, rounds))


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
    """Return the design x = W s of your own beams, scaled to the power and turned to face each user.

    Args:
        channel: The links.
        symbols: The (K, T) symbols.
        constellation: Such as `slpirs.QAM(16)` or "8-PSK".
        power: P, in any linear unit.
        beams: The (N, K) matrix W, at any scale.
        theta: The (M,) coefficients, of size at most 1. Without them there is no IRS: θ = 0.
        power_rule: What is held to `power`: E‖W s‖² ("expected"), each ‖x_t‖² ("slot") or their "average".

    Examples:
        >>> import slpirs
        >>> channel = slpirs.Channel([[3, 4j]])
        >>> matched = channel.direct.conj().T
        >>> round(slpirs.linear_design(channel, [[1]], "BPSK", 1.0, matched).margin, 6)
        5.0
    """
    problem = Problem.checked(channel, symbols, constellation, power, power_rule, POWER_RULES)
    matrix = checks.array("beams", beams, complex, 2)
    if matrix.shape != channel.direct.T.shape:
        raise ValueError(f"beams must have shape (N, K) = {channel.direct.T.shape}, got {matrix.shape}")
    return linear.from_beams(problem, matrix, channel.fixed_theta(theta))


@checks.keywords
def trace_phases(channel: Channel, *, theta0: ArrayLike | None = None, seed: int = 0) -> ComplexArray:
    """Return the (M,) unit-size θ that minimises tr (H Hᴴ)⁻¹, the power that zero forcing needs.

    It is the best local minimum from a few starts, and a far better start for Algorithm 1 than random phases.

    Args:
        channel: The links.
        theta0: The (M,) unit-size θ of the first start; by default it is drawn from `seed`.
        seed: Decides the other starts.

    Examples:
        >>> import slpirs
        >>> channel, symbols, random = slpirs.draw_trial(slpirs.Scenario(), "QPSK")
        >>> given, good = (channel, symbols, "QPSK", 100.0), slpirs.trace_phases(channel)
        >>> slpirs.zero_forcing(*given, good).margin > 2 * slpirs.zero_forcing(*given, random).margin
        True
    """
    checks.instance("channel", channel, Channel, "a slpirs.Channel")
    checks.work_limits("zf-irs", channel.n_antennas, channel.n_users, channel.n_elements, 1)
    return interruptibly(channel, partial(phases.polished_phases, channel, *phases.seeded_start(channel, theta0, seed)))


def _vouched(design: Design, fault: str | None) -> Design:
    if fault:
        warn(fault, DesignWarning)
    return design
