"""The schemes that a study compares: ours by name, and a researcher's as a plain function."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..model import checks
from ..model.channel import Channel
from ..model.checks import ComplexArray
from ..model.constellation import Constellation
from ..model.design import POWER_RULES, Design
from ..solvers.api import optimal_beamforming, precode, solve, trace_phases, zero_forcing
from ..solvers.phases import quantise

TOLERANCE = 1e-6  # on the power and the phases of a returned design


def _zf_irs(
    channel: Channel,
    symbols: ComplexArray,
    constellation: Constellation,
    power: float,
    theta0: ComplexArray,
    power_rule: str = "expected",
) -> Design:
    theta = trace_phases(channel, theta0=theta0)
    return zero_forcing(channel, symbols, constellation, power, theta, power_rule=power_rule)


BUILT_IN: dict[str, Callable[..., Design]] = {
    "zf": zero_forcing,
    "slp": precode,
    "olb-irs": optimal_beamforming,
    "slp-irs": partial(solve, method="paper"),
    "zf-irs": _zf_irs,
    "slp-irs-joint": solve,
}
PAPER_SCHEMES = ("zf", "slp", "olb-irs", "slp-irs")
_OFFERED = ("theta0", "rng", "noise_power")
_CONSTRAINTS = {"power_rule": "slot", "free_amplitude": False, "phase_bits": None}


class Scheme:
    """A built-in scheme's name or a function, with options and a name for the results.

    A function is called as f(channel, symbols, constellation, power, **options). It also gets `theta0` (the
    trial's starting phases), `rng` and `noise_power` if it has parameters so named; with the last, it runs once
    for each noise level. It returns a Design, or (x, theta) for PSK, or (x, theta, spacing) for QAM, where
    theta=None means no IRS. The options power_rule, free_amplitude and phase_bits also set what is checked.

    >>> Scheme("slp-irs-joint", name="2 bits", phase_bits=2)
    Scheme('slp-irs-joint', name='2 bits', phase_bits=2)
    """

    def __init__(self, base: str | Callable[..., Any], name: str | None = None, **options: Any) -> None:
        if not callable(base):
            base = checks.choice("scheme", base.strip().lower() if isinstance(base, str) else base, BUILT_IN)
        self.base, self.options = base, options
        inner = getattr(base, "func", base)
        self.origin = base if isinstance(base, str) else getattr(inner, "__name__", type(inner).__name__)
        self.name = self.origin if name is None else checks.instance("name", name, str, "text")
        signature = inspect.signature(self.function)
        extra = dict(list(signature.parameters.items())[4:])
        self._offered = [key for key in _OFFERED if key in extra and key not in options]
        open_ended = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())
        valid = [key for key in extra | ({} if self.built_in else _CONSTRAINTS) if key not in _OFFERED]
        self._passed = {key: value for key, value in options.items() if key in extra or open_ended}
        for key in options.keys() - self._passed.keys():
            checks.choice(f"option of {self.origin}", key, valid)
        try:
            signature.bind(*range(4), **self._passed, **dict.fromkeys(self._offered))
        except TypeError as error:
            raise TypeError(
                f"{self.name} must be callable as f(channel, symbols, constellation, power): {error}"
            ) from None
        defaults = {key: p.default for key, p in extra.items() if p.default is not p.empty}
        self._constraints = {key: (defaults | options).get(key, usual) for key, usual in _CONSTRAINTS.items()}
        checks.choice("power_rule", self._constraints["power_rule"], POWER_RULES)

    def __repr__(self) -> str:
        options = "".join(f", {key}={value!r:.60}" for key, value in self.options.items())
        return f"Scheme({self.origin!r}, name={self.name!r}{options})"

    @property
    def built_in(self) -> bool:
        """Whether this is one of the library's schemes."""
        return isinstance(self.base, str)

    @property
    def function(self) -> Callable[..., Any]:
        """What makes the design."""
        return BUILT_IN[self.base] if isinstance(self.base, str) else self.base

    @property
    def depends_on_noise(self) -> bool:
        """Whether each noise level gets a design of its own."""
        return "noise_power" in self._offered

    def design(
        self, channel: Channel, symbols: ComplexArray, constellation: Constellation, power: float, **offers: Any
    ) -> Design:
        """Run the scheme, and hold a function of the user's to the constraints."""
        offered = {key: offers[key] for key in self._offered}
        answer = self.function(channel, symbols, constellation, power, **self._passed, **offered)
        if self.built_in:
            return answer
        design = _as_design(answer, channel, symbols, constellation)
        _check_constraints(design, power, **self._constraints)
        return design


def _as_design(answer: Any, channel: Channel, symbols: ComplexArray, constellation: Constellation) -> Design:
    """Bind a function's answer to the trial's own channel and symbols."""
    if isinstance(answer, Design):
        theta = answer.theta if answer.theta.size else channel.fixed_theta(None)
        return Design(
            channel, symbols, constellation, answer.x, theta, answer.spacing, answer.history, beams=answer.beams
        )
    if not isinstance(answer, tuple | list) or len(answer) not in (2, 3):
        raise TypeError(f"it must return a Design, (x, theta) or (x, theta, spacing), got {answer!r:.60}")
    x, theta, *spacing = answer
    return Design(channel, symbols, constellation, x, channel.fixed_theta(None) if theta is None else theta, *spacing)


def _check_constraints(
    design: Design, power: float, power_rule: str, free_amplitude: bool, phase_bits: int | None
) -> None:
    if (used := design.used_power(power_rule)) > power * (1 + TOLERANCE):
        raise ValueError(
            f"its design uses power {used:.7g}, over the limit of {power:.7g} under the {power_rule!r} rule; "
            "scale x down, or declare another rule with slpirs.Scheme(f, power_rule=...)"
        )
    sizes = np.abs(design.theta)
    if not sizes.any():
        return  # no IRS
    if sizes.max() > 1 + TOLERANCE or (sizes.min() < 1 - TOLERANCE and not free_amplitude):
        raise ValueError(
            f"its theta is off the unit circle, with sizes from {sizes.min():.7g} to {sizes.max():.7g}; "
            "slpirs.Scheme(f, free_amplitude=True) allows sizes below 1"
        )
    if phase_bits and np.abs(design.theta - quantise(design.theta, phase_bits)).max() > TOLERANCE:
        raise ValueError(f"its theta is not among the {2**phase_bits} phases of phase_bits={phase_bits}")


def as_schemes(given: Any, eta: float) -> list[Scheme]:
    """Return schemes with distinct names, given one, a list or {name: scheme}. `eta` is Algorithm 1's default."""
    if isinstance(given, str | Scheme) or callable(given):
        given = [given]
    if not isinstance(given, Iterable):
        raise TypeError(f"schemes must be a list of names and functions, got {given!r:.60}")
    schemes = []
    for name, item in given.items() if isinstance(given, Mapping) else ((None, item) for item in given):
        scheme = item if isinstance(item, Scheme) else Scheme(item)
        defaults = {"eta": eta} if scheme.base == "slp-irs" else {}
        schemes.append(Scheme(scheme.base, scheme.name if name is None else name, **defaults | scheme.options))
    names = [scheme.name for scheme in schemes]
    if not names:
        raise ValueError(f"schemes is empty; the built-in ones are {', '.join(BUILT_IN)}")
    if len(set(names)) < len(names):
        raise ValueError(f"two schemes share a name in {names}; tell them apart with slpirs.Scheme(..., name=...)")
    return schemes
