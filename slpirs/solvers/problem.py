"""The paper's problem, apart from any solver."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from ..model import checks
from ..model.channel import Channel
from ..model.checks import ComplexArray, RealArray
from ..model.constellation import Constellation, Regions, as_constellation
from ..model.design import Design


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise the worst margin of a block within a power limit: eq. (5) for QAM, eq. (9) for PSK."""

    channel: Channel
    symbols: ComplexArray
    constellation: Constellation
    power: float
    power_rule: str = "slot"

    @classmethod
    def checked(
        cls,
        channel: Channel,
        symbols: ArrayLike,
        constellation: Constellation | str,
        power: float,
        power_rule: str = "slot",
        rules: tuple[str, ...] = ("slot", "average"),
        scheme: str = "zf",
    ) -> "Problem":
        """Return the problem for a caller's arguments, or say what is wrong with them.

        `scheme` names the solver whose memory must fit; the default is the one that needs least.
        """
        checks.instance("channel", channel, Channel, "a slpirs.Channel")
        constellation = as_constellation(constellation)
        block = checks.array("symbols", symbols, complex, 2)
        if len(block) == channel.n_users and block.size:  # else the next line names the fault
            checks.work_limits(scheme, channel.n_antennas, channel.n_users, channel.n_elements, block.shape[1])
        block = constellation.checked_symbols(block, channel.n_users)
        power = checks.real("power", checks.power("power", power), 1e-100, 1e100)
        return cls(channel, block, constellation, power, checks.choice("power_rule", power_rule, rules))

    @cached_property
    def regions(self) -> Regions:
        """The decision regions of the block."""
        return self.constellation.regions(self.symbols)

    def design(self, x: ComplexArray, theta: ComplexArray, spacing: RealArray, **report: Any) -> Design:
        """Return a solver's point as a design."""
        return Design(
            self.channel, self.symbols, self.constellation, x, theta, spacing, power_rule=self.power_rule, **report
        )
