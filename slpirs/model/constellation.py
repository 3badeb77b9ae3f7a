"""QAM and PSK: points, Gray labels, detectors, margins and exact error rates."""

import math
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import checks
from .checks import ComplexArray, RealArray
from .tails import crossing, phase_tail

IntArray = NDArray[np.int64]


class Regions(NamedTuple):
    """The decision regions of a (K, T) block, in the one form that every solver uses.

    A received point y is read along two rails, v = Re(conj(axes) y), and should lie within d of
    centres·d on each. Its margins are c = d + (v − centres·d) below and b = d − (v − centres·d) above.
    PSK has no d and no upper side, which leaves the paper's u and v.
    """

    axes: ComplexArray  # (2, K, T)
    centres: RealArray  # (2, K, T)
    absent: RealArray  # (sides, 2, K, T): infinite where the region is open on that side, else 0

    @property
    def spaced(self) -> bool:
        """Whether the regions depend on a spacing d."""
        return len(self.absent) == 2

    def margins(self, received: ComplexArray, spacing: RealArray | None) -> RealArray:
        """Return all (sides, 2, K, T) margins; those of open sides are infinite."""
        rails = (self.axes.conj() * received).real
        if spacing is None or not self.spaced:
            return rails + self.absent
        d = spacing.reshape(2, -1, 1)
        error = rails - self.centres * d
        return np.stack([d + error, d - error]) + self.absent

    def pull_back(self, weights: RealArray) -> tuple[ComplexArray, RealArray]:
        """Return the gradients of Σ weights·margins by the (K, T) received points and the (2K,) spacing."""
        if not self.spaced:
            return (weights[0] * self.axes).sum(axis=0), np.zeros(2 * self.axes.shape[1])
        below, above = weights
        by_spacing = (below + above - self.centres * (below - above)).sum(axis=-1)
        return ((below - above) * self.axes).sum(axis=0), by_spacing.ravel()


def _gray(index: IntArray) -> IntArray:
    return index ^ (index >> 1)


def _bits_apart(a: IntArray, b: IntArray) -> IntArray:
    return np.bitwise_count(_gray(a) ^ _gray(b)).astype(np.int64)


@dataclass(frozen=True, repr=False)
class Constellation(ABC):
    """A set of `order` symbols. Blocks are (K, T); a spacing is K real rails, then K imaginary."""

    order: int
    family: ClassVar[str]
    orders: ClassVar[tuple[int, ...]]
    spaced: ClassVar[bool]

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", checks.integer("order", self.order, 0))
        if self.order not in self.orders:
            raise ValueError(f"the order of {self.family} must be one of {self.orders}, got {self.order}")

    def __repr__(self) -> str:
        return f"{self.family}({self.order})"

    def __str__(self) -> str:
        return f"{self.order}-{self.family}"

    @property
    def bits_per_symbol(self) -> int:
        """The length of a label."""
        return self.order.bit_length() - 1

    @property
    def energy(self) -> float:
        """The mean of |s|² over the points."""
        return float(np.mean(np.abs(self.points) ** 2))

    @property
    @abstractmethod
    def points(self) -> ComplexArray:
        """All symbols."""

    @abstractmethod
    def labels(self, symbols: ArrayLike) -> IntArray:
        """Return each symbol's Gray label as an integer."""

    @abstractmethod
    def detect(self, received: ArrayLike, spacing: ArrayLike | None = None) -> ComplexArray:
        """Return the symbols that the users decide on, given (..., K, T) noisy points."""

    @abstractmethod
    def regions(self, symbols: ComplexArray) -> Regions:
        """Return the decision regions of a block."""

    @abstractmethod
    def error_rates(
        self, received: ComplexArray, symbols: ComplexArray, spacing: RealArray | None, noise_power: RealArray
    ) -> tuple[RealArray, RealArray]:
        """Return each symbol's exact BER and SEP, (n, K, T), given noiseless points and (n,) noise powers."""

    @abstractmethod
    def sep_bound(self, margin: RealArray, noise_power: RealArray) -> RealArray:
        """Return the paper's bound on the SEP of a symbol whose smallest margin is `margin`."""

    def mean_error_rates(
        self, received: ComplexArray, symbols: ComplexArray, spacing: RealArray | None, noise_power: RealArray
    ) -> RealArray:
        """Return the block's BER and SER, (2, n), a few noise powers at a time to bound the memory."""
        rates, step = np.empty((2, len(noise_power))), max(1, 20_000 // symbols.size)
        for first in range(0, len(noise_power), step):
            part = slice(first, first + step)
            rates[:, part] = np.mean(self.error_rates(received, symbols, spacing, noise_power[part]), axis=(2, 3))
        return rates

    def margins(self, received: ComplexArray, symbols: ComplexArray, spacing: RealArray | None = None) -> RealArray:
        """Return each symbol's smallest margin, (K, T): the least of its b and c for QAM, a for PSK."""
        spacing = self.checked_spacing(spacing, len(symbols))
        return self.regions(symbols).margins(received, spacing).min(axis=(0, 1))

    def draw(self, rng: np.random.Generator, shape: int | tuple[int, ...]) -> ComplexArray:
        """Return independent, equally likely symbols."""
        lengths = [checks.integer("shape", n, 0) for n in (shape if isinstance(shape, tuple | list) else [shape])]
        checks.integer("the number of symbols", math.prod(lengths), 0, checks.MAX_ENTRIES)
        return self.points[checks.generator(rng).integers(self.order, size=lengths)]

    def checked_symbols(self, symbols: ArrayLike, n_users: int) -> ComplexArray:
        """Return a (K, T) block snapped to the points, or say why it is not made of them."""
        block = checks.array("symbols", symbols, complex, 2)
        if len(block) != n_users or not block.size:
            raise ValueError(f"symbols must have shape (K, T) with K = {n_users} and T ≥ 1, got {block.shape}")
        unit = np.ones(2 * n_users) if self.spaced else None
        nearest = self.detect(block, unit)
        wrong = np.abs(block - nearest) > 1e-4 * np.abs(nearest)
        if wrong.any():
            k, t = np.argwhere(wrong)[0]
            rescaled = block * math.sqrt(self.energy)
            if not self.spaced:
                hint = f"the points are exp(2πjn/{self.order})"
            elif np.allclose(rescaled, self.detect(rescaled, unit), rtol=1e-3):
                hint = f"they look normalised to unit power, so multiply them by sqrt({self.energy:.0f})"
            else:
                hint = f"both parts must be odd integers, at most {math.isqrt(self.order) - 1} in size"
            raise ValueError(f"symbols[{k}, {t}] = {block[k, t]:.4g} is not on the {self} constellation; {hint}")
        nearest.flags.writeable = False
        return nearest

    def checked_spacing(self, spacing: ArrayLike | None, n_users: int) -> Any:
        """Return a valid (2K,) spacing for QAM, and None for PSK."""
        if not self.spaced:
            return None
        if spacing is None:
            raise ValueError(f"{self} needs a spacing: {n_users} values for the real rails, then the imaginary")
        d = checks.array("spacing", spacing, float)
        if d.shape != (2 * n_users,):
            raise ValueError(f"spacing must have shape (2K,) = ({2 * n_users},), got {d.shape}")
        if d.min() < 0:
            raise ValueError(f"spacing must not be negative, got {d.min():g}")
        return d


class QAM(Constellation):
    """Square QAM on the odd-integer grid, ±1, ±3, … on each rail. It is not normalised to unit power."""

    family, orders, spaced = "QAM", (4, 16, 64, 256, 1024), True

    @property
    def levels(self) -> RealArray:
        """The 2B values of one rail."""
        side = math.isqrt(self.order)
        return np.arange(1.0 - side, side, 2)

    @property
    def points(self) -> ComplexArray:
        return (self.levels[:, None] + 1j * self.levels).ravel()

    def _indices(self, symbols: ArrayLike) -> IntArray:
        return np.rint((_rails(symbols) - self.levels[0]) / 2).astype(np.int64)

    def labels(self, symbols: ArrayLike) -> IntArray:
        real, imaginary = _gray(self._indices(symbols))
        return real << self.bits_per_symbol // 2 | imaginary

    def detect(self, received: ArrayLike, spacing: ArrayLike | None = None) -> ComplexArray:
        rails = _rails(received)
        spacings = self.checked_spacing(spacing, rails.shape[-2]).reshape(2, -1, 1)
        # Comparing with thresholds, where the paper divides by d, stays valid at d = 0.
        real, imaginary = (
            self.levels[sum(rail > (level + 1) * d for level in self.levels[:-1])]
            for rail, d in zip(rails, spacings, strict=True)
        )
        return real + 1j * imaginary

    def regions(self, symbols: ComplexArray) -> Regions:
        centres = _rails(symbols)
        axes = np.multiply.outer([1, 1j], np.ones(symbols.shape))
        outermost = np.stack([centres == self.levels[0], centres == self.levels[-1]])
        return Regions(axes, centres, np.where(outermost, np.inf, 0.0))

    def error_rates(
        self, received: ComplexArray, symbols: ComplexArray, spacing: RealArray | None, noise_power: RealArray
    ) -> tuple[RealArray, RealArray]:
        # Crossing a threshold, away from the sent level, adds or removes one wrong bit.
        sent, threshold = self._indices(symbols)[..., None], np.arange(len(self.levels) - 1)
        outward = np.where(threshold >= sent, 1, -1)
        position = (self.levels[:-1] + 1) * np.reshape(np.asarray(spacing), (2, -1, 1, 1))
        distance = outward * (position - _rails(received)[..., None])
        beyond = crossing(distance, noise_power.reshape(-1, 1, 1, 1, 1))
        cost = outward * (_bits_apart(sent, threshold + 1) - _bits_apart(sent, threshold))
        rail = (beyond * ((threshold == sent) | (threshold == sent - 1))).sum(axis=-1)
        ber = (beyond * cost).sum(axis=(1, -1)) / self.bits_per_symbol
        return ber, rail[:, 0] + rail[:, 1] - rail[:, 0] * rail[:, 1]

    def sep_bound(self, margin: RealArray, noise_power: RealArray) -> RealArray:
        """Return 4 Q(√2 margin / σ): twice the worse rail, which is at most twice its worse side, eq. (4)."""
        return 4 * crossing(margin, noise_power)

    def rail_bound(
        self, received: ComplexArray, symbols: ComplexArray, spacing: RealArray, noise_power: RealArray
    ) -> RealArray:
        """Return the paper's first bound, 2 max(SEPᴿ, SEPᴵ) with the rails' SEP from eq. (2), as (n, K, T)."""
        sides = crossing(self.regions(symbols).margins(received, spacing), noise_power.reshape(-1, 1, 1, 1, 1))
        return 2 * sides.sum(axis=1).max(axis=1)


class PSK(Constellation):
    """The L points exp(2πjn/L), n = 0 … L − 1."""

    family, orders, spaced = "PSK", (2, 4, 8, 16, 32, 64), False

    @property
    def points(self) -> ComplexArray:
        return np.exp(2j * np.pi * np.arange(self.order) / self.order)

    def _indices(self, symbols: ArrayLike) -> IntArray:
        return np.rint(np.angle(np.asarray(symbols)) * self.order / (2 * np.pi)).astype(np.int64) % self.order

    def labels(self, symbols: ArrayLike) -> IntArray:
        return _gray(self._indices(symbols))

    def detect(self, received: ArrayLike, spacing: ArrayLike | None = None) -> ComplexArray:
        return self.points[self._indices(received)]

    def regions(self, symbols: ComplexArray) -> Regions:
        cotangent = 1 / math.tan(math.pi / self.order)
        axes = np.multiply.outer([1 - 1j * cotangent, 1 + 1j * cotangent], symbols)
        return Regions(axes, np.zeros(axes.shape), np.zeros((1, *axes.shape)))

    def error_rates(
        self, received: ComplexArray, symbols: ComplexArray, spacing: RealArray | None, noise_power: RealArray
    ) -> tuple[RealArray, RealArray]:
        if self.order == 2:
            wrong = crossing((received * symbols.conj()).real, noise_power.reshape(-1, 1, 1))
            return wrong, wrong
        # Wedge n lies between edges n and n + 1, whose angles are taken from the received point.
        wedge = np.arange(self.order)
        edge = (2 * wedge - 1) * np.pi / self.order - np.angle(received)[..., None]
        edge = (edge + np.pi) % (2 * np.pi) - np.pi
        tail = phase_tail(np.abs(received)[..., None] ** 2 / noise_power.reshape(-1, 1, 1, 1), np.abs(edge))
        tail = np.where(edge < 0, -tail, tail)
        chance = tail - np.roll(tail, -1, axis=-1) + ((edge < 0) & (np.roll(edge, -1, axis=-1) >= 0))
        chance = np.maximum(chance, 0)
        cost = _bits_apart(self._indices(symbols)[..., None], wedge)
        return (chance * cost).sum(axis=-1) / self.bits_per_symbol, (chance * (cost > 0)).sum(axis=-1)

    def sep_bound(self, margin: RealArray, noise_power: RealArray) -> RealArray:
        """Return 2 Q(√2 a sin(π/L) / σ): the nearer edge of the wedge is a sin(π/L) away."""
        return 2 * crossing(margin * math.sin(math.pi / self.order), noise_power)


def _rails(points: ArrayLike) -> RealArray:
    values = np.asarray(points)
    return np.stack([values.real, values.imag])


def as_constellation(value: Constellation | str) -> Constellation:
    """Return a constellation, given one or its name as people type it: 16QAM, 16-qam, psk8, qpsk."""
    if isinstance(value, Constellation):
        return value
    checks.instance("constellation", value, str, "slpirs.QAM(16), slpirs.PSK(8) or a name such as '16-QAM'")
    text = re.sub(r"[\s_()-]|ary", "", value.lower())
    text = {"bpsk": "2psk", "qpsk": "4psk"}.get(text, text)
    if not re.fullmatch(r"\d{1,9}(qam|psk)|(qam|psk)\d{1,9}", text):
        raise ValueError(
            f"unknown constellation {value!r}; the valid ones are 4-, 16-, 64-, 256- and 1024-QAM, "
            "BPSK, QPSK, and 8-, 16-, 32- and 64-PSK"
        )
    order = int(re.sub(r"\D", "", text))
    return QAM(order) if "qam" in text else PSK(order)
