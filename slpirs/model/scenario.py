"""Geometry, path loss and fading: where random channels come from."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from . import checks
from .channel import Channel, complex_normal
from .checks import ComplexArray, RealArray
from .units import dbm_to_mw


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A random downlink. The defaults are the paper's setting; lengths are in metres.

    Each link is √L(d) (β LOS + √(1 − β²) NLOS), with the power gain L(d) = C₀ (d / D₀)^−α.
    """

    n_antennas: int = 8  # N
    n_users: int = 8  # K
    n_elements: int = 32  # M
    block_length: int = 10  # T
    power_dbm: float = 20.0  # P
    bs_position: tuple[float, float] = (0.0, 0.0)
    irs_position: tuple[float, float] = (50.0, 0.0)
    user_centre: tuple[float, float] = (40.0, 20.0)
    user_radius: float = 10.0
    user_layout: str = "circle"  # on the circumference, or "disc" for anywhere inside
    reference_gain_db: float = 20.0  # C₀
    reference_distance: float = 1.0  # D₀
    exponent_bs_irs: float = 2.2  # α
    exponent_irs_user: float = 2.8
    exponent_bs_user: float = 2.8
    rician_bs_irs: float = 0.6  # β
    rician_irs_user: float = 0.0
    rician_bs_user: float = 0.0

    def __new__(cls, **settings: Any) -> "Scenario":
        checks.parameter_names("Scenario", settings, [field.name for field in fields(cls)])
        return super().__new__(cls)

    def __post_init__(self) -> None:
        checks.sizes(self.n_antennas, self.n_users, self.n_elements, self.block_length)
        checks.choice("user_layout", self.user_layout, ("circle", "disc"))
        checks.positive("reference_distance", self.reference_distance)
        ranges = {"exponent": (0, 10), "rician": (0, 1), "user": (0, math.inf)}
        for field in fields(self):  # plain Python values, so that equal scenarios share a cache
            name, value = field.name, getattr(self, field.name)
            if field.type is int:
                value = int(value)
            elif field.type is float:
                limit = checks.MAX_DECIBELS if "_db" in name else math.inf
                value = checks.real(name, value, *ranges.get(name.split("_")[0], (-limit, limit)))
            elif field.type is not str:
                value = tuple(checks.array(name, value, float, 1).tolist())
                if len(value) != 2:
                    raise ValueError(f"{name} must be a pair (x, y), got {value}")
            object.__setattr__(self, name, value)
        if self.bs_position == self.irs_position:
            raise ValueError("bs_position and irs_position must differ: path loss is undefined at distance 0")

    @property
    def power(self) -> float:
        """P in mW."""
        return float(dbm_to_mw(self.power_dbm))

    def path_gain(self, distance: RealArray | float, exponent: float) -> RealArray:
        """Return the power gain L(d) = C₀ (d / D₀)^−α."""
        if np.min(distance) <= 0:
            raise ValueError("a user stands on the base station or the IRS: path loss is undefined at distance 0")
        return 10 ** (self.reference_gain_db / 10) * (np.asarray(distance) / self.reference_distance) ** -exponent

    def draw_users(self, rng: np.random.Generator) -> RealArray:
        """Return (K, 2) positions: those that `draw_channel` would use, given the same generator state."""
        turn, area = checks.generator(rng).random((2, self.n_users, 1))
        radius = self.user_radius * (np.sqrt(area) if self.user_layout == "disc" else 1)
        return self.user_centre + radius * np.hstack([np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)])

    def draw_channel(self, rng: np.random.Generator) -> Channel:
        """Return one channel. A larger M keeps the users and adds elements to the same surface."""
        users, n = self.draw_users(rng), self.n_antennas
        direct = complex_normal(rng, (self.n_users, n))
        # The surface has a stream of its own, so that what `rng` gives next does not depend on M.
        surface = complex_normal(np.random.default_rng(rng.integers(2**63)), (self.n_elements, n + self.n_users))

        def link(scatter: ComplexArray, start: Any, end: Any, exponent: float, beta: float) -> ComplexArray:
            distance = np.linalg.norm(np.subtract(end, start), axis=-1, keepdims=True)
            fading = beta * (1 + 1j) / np.sqrt(2) + np.sqrt(1 - beta**2) * scatter
            return np.sqrt(self.path_gain(distance, exponent)) * fading

        bs, irs = self.bs_position, self.irs_position
        return Channel(
            link(direct, bs, users, self.exponent_bs_user, self.rician_bs_user).conj(),
            link(surface[:, :n], bs, irs, self.exponent_bs_irs, self.rician_bs_irs),
            link(surface[:, n:].T, irs, users, self.exponent_irs_user, self.rician_irs_user).conj(),
        )
