"""The linear baselines, x_t = W s_t: zero forcing and optimal linear beamforming."""

from typing import Any

import numpy as np
from numpy.linalg import norm

from ..kernels.algebra import unpack
from ..kernels.beams import alternate, make_beamed, make_beams
from ..kernels.gram import make_phases
from ..model.checks import ComplexArray
from ..model.design import Design, block_power
from .problem import Problem
from .scaled import ScaledChannel, angles_of


def separates_users(h: ComplexArray) -> bool:
    """Return whether the (K, N) channel has rank K, by a margin that its Gram matrix can resolve."""
    sizes = norm(h, axis=1, keepdims=True)
    return bool(sizes.all() and np.linalg.matrix_rank(h / sizes, 1e-7) == len(h))


def from_beams(problem: Problem, beams: ComplexArray, theta: ComplexArray, **report: Any) -> Design:
    """Scale the (N, K) beams to the power, and turn each so that its user's gain, the spacing d, is positive."""
    gains = np.einsum("kn,nk->k", problem.channel.effective(theta), beams)
    beams = beams * np.exp(-1j * np.angle(gains))
    if problem.power_rule == "expected":
        used = float(norm(beams)) ** 2 * problem.constellation.energy
    else:
        used = block_power(beams @ problem.symbols, problem.power_rule)
    if not used > 0:
        raise ValueError("the beams send no power")
    scale = np.sqrt(problem.power / used)
    beams, spacing = beams * scale, np.tile(np.abs(gains), 2) * scale
    return problem.design(beams @ problem.symbols, theta, spacing, beams=beams, **report)


def check_load(n_users: int, n_antennas: int) -> None:
    """Refuse more users than zero forcing can serve."""
    if n_users > n_antennas:
        raise ValueError(f"zero forcing needs K ≤ N, got K = {n_users} users and N = {n_antennas} antennas")


def zero_force(problem: Problem, theta: ComplexArray) -> Design:
    """Return x = c H⁺ s, with one gain c for all users."""
    h = problem.channel.effective(theta)
    check_load(*h.shape)
    if not separates_users(h):
        raise ValueError("zero forcing needs users with independent channels, but this channel is singular")
    sizes = norm(h, axis=1)
    return from_beams(problem, np.linalg.pinv(h / sizes[:, None]) / sizes, theta, status="optimal")


def balance_sinr(problem: Problem, theta: ComplexArray, noise_power: float, rounds: int) -> Design:
    """Maximise the worst SINR, alternating exact beams with a phase step. The history is −SINR."""
    channel, (k, n) = ScaledChannel(problem.channel), problem.channel.direct.shape
    phases, beams, sinr = make_phases(k, len(theta)), make_beams(n, k, len(theta)), np.zeros(rounds + 1)
    phases.angles[:], phases.descent.metric[: len(theta)] = angles_of(theta), len(theta) / 4
    noise = float(np.clip(noise_power / problem.power / channel.gain**2, 1e-30, 1e30))
    alternate(channel.surface, make_beamed(channel.surface), phases, beams, noise, sinr)
    best = unpack(beams.best_rows, n).T, unpack(beams.best_theta, len(theta))[0]
    return from_beams(problem, *best, history=-sinr[1:], status="max_rounds")
