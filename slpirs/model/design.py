"""What a solver returns, and how good it is."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .channel import Channel, complex_normal
from .checks import ComplexArray, RealArray
from .constellation import Constellation, as_constellation

POWER_RULES = ("slot", "average", "expected")


class DesignWarning(UserWarning):
    """A design is of no use, such as one without a positive margin."""


def block_power(x: ComplexArray, power_rule: str) -> float:
    """Return the largest ‖x_t‖² under the "slot" rule, and their mean under the "average" rule."""
    slots = (np.abs(x) ** 2).sum(axis=0)
    return float(slots.max() if power_rule == "slot" else slots.mean())


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """Transmit signals and surface coefficients for one block of symbols on one channel."""

    channel: Channel
    symbols: ComplexArray  # (K, T)
    constellation: Constellation
    x: ComplexArray  # (N, T)
    theta: ComplexArray  # (M,)
    spacing: RealArray | None = None  # the paper's d: K real rails, then K imaginary; None for PSK
    history: RealArray = field(default_factory=lambda: np.zeros(0))  # the objective after each round
    status: str = "given"  # or "converged", "max_rounds", "optimal", "inaccurate"
    steps: int = 0  # inner iterations over all rounds
    beams: ComplexArray | None = None  # (N, K), for a linear design x = beams @ symbols

    def __post_init__(self) -> None:
        channel = checks.instance("channel", self.channel, Channel, "a slpirs.Channel")
        constellation = as_constellation(self.constellation)
        checked = {
            "constellation": constellation,
            "symbols": constellation.checked_symbols(self.symbols, channel.n_users),
            "x": checks.array("x", self.x, complex, 2),
            "theta": channel.checked_theta("theta", self.theta),
            "spacing": constellation.checked_spacing(self.spacing, channel.n_users),
            "history": checks.array("history", self.history, float, 1),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.x.shape != (shape := (channel.n_antennas, self.symbols.shape[1])):
            raise ValueError(f"x must have shape (N, T) = {shape}, got {self.x.shape}")

    def __repr__(self) -> str:
        return f"Design({self.constellation}, {self.channel}, margin={self.margin:.4g}, status={self.status!r})"

    @property
    def iterations(self) -> int:
        """The number of rounds that the solver ran."""
        return len(self.history)

    @cached_property
    def received(self) -> ComplexArray:
        """The (K, T) points that the users receive before noise."""
        return self.channel.effective(self.theta) @ self.x

    @cached_property
    def margins(self) -> RealArray:
        """Each symbol's smallest margin, (K, T)."""
        return self.constellation.margins(self.received, self.symbols, self.spacing)

    @property
    def margin(self) -> float:
        """The worst margin: −g of eq. (5) for QAM, the least a for PSK."""
        return float(self.margins.min())

    def used_power(self, power_rule: str = "slot") -> float:
        """Return the power under a rule: the largest slot, the block's average, or E‖Ws‖² over all symbols."""
        if checks.choice("power_rule", power_rule, POWER_RULES) != "expected":
            return block_power(self.x, power_rule)
        if self.beams is None or np.linalg.norm(self.beams @ self.symbols - self.x) > 1e-6 * np.linalg.norm(self.x):
            raise ValueError("the 'expected' power rule needs a linear design: build it with slpirs.linear_design")
        return float(np.linalg.norm(self.beams) ** 2 * self.constellation.energy)

    def ber(self, noise_power: ArrayLike) -> Any:
        """Return the exact bit error rate of the block at each σ², given in the unit of the power."""
        return self._error_rates(noise_power)[0]

    def ser(self, noise_power: ArrayLike) -> Any:
        """Return the exact symbol error rate of the block at each σ²."""
        return self._error_rates(noise_power)[1]

    def sep_bound(self, noise_power: ArrayLike) -> Any:
        """Return the paper's bound on every symbol's error probability, from the worst margin."""
        return self.constellation.sep_bound(np.asarray(self.margin), checks.powers("noise_power", noise_power))

    def count_errors(self, rng: np.random.Generator, noise_power: float, repeats: int) -> tuple[float, float]:
        """Return the BER and SER counted over `repeats` noisy copies of the block."""
        checks.integer("repeats", repeats, 1, checks.MAX_ENTRIES // self.symbols.size)
        noise = complex_normal(checks.generator(rng), (repeats, *self.symbols.shape))
        noisy = self.received + np.sqrt(checks.power("noise_power", noise_power)) * noise
        labels = self.constellation.labels
        wrong = labels(self.constellation.detect(noisy, self.spacing)) ^ labels(self.symbols)
        return float(np.bitwise_count(wrong).mean()) / self.constellation.bits_per_symbol, float((wrong > 0).mean())

    def _error_rates(self, noise_power: ArrayLike) -> RealArray:
        noise = checks.powers("noise_power", noise_power)
        rates = self.constellation.mean_error_rates(self.received, self.symbols, self.spacing, noise.ravel())
        return rates.reshape(2, *noise.shape)
