"""The numbers behind the explorer. Designs are remembered, so that a control solves only what it changes."""

import time
import warnings
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ..model.checks import RealArray
from ..model.constellation import as_constellation
from ..model.design import Design, DesignWarning
from ..model.scenario import Scenario
from ..model.units import dbw_to_mw
from ..solvers.diagnosis import diagnose
from .schemes import Scheme, as_schemes
from .trials import draw_trial, warm_up

NOISE_RANGE = (-80, -35)  # dBW
BASELINES = ("zf", "slp", "olb-irs")


class View(NamedTuple):
    """The state of the controls. `trial` numbers the channel, as in `simulate` with seed 0."""

    constellation: str = "16-QAM"
    scheme: str = "slp-irs"
    eta: float = 0.01
    n_elements: int = 32
    noise_dbw: float = -55.0
    trial: int = 0

    def essentials(self) -> "View":
        """Return the view with all that its scheme ignores set to a fixed value."""
        return self._replace(
            eta=self.eta if self.scheme == "slp-irs" else 1.0,
            n_elements=self.n_elements if "irs" in self.scheme else 0,
            noise_dbw=self.noise_dbw if self.scheme == "olb-irs" else 0.0,
        )


class Solved(NamedTuple):
    """A design, the time that it took, and what is wrong with it, if anything."""

    design: Design
    seconds: float
    fault: str | None


@cache
def _warm_up(name: str) -> None:
    warm_up(Scheme(name))


@lru_cache(512)
def _solved(view: View) -> Solved:
    scenario, (scheme,) = Scenario(n_elements=view.n_elements), as_schemes(view.scheme, view.eta)
    channel, symbols, theta0 = draw_trial(scenario, view.constellation, index=view.trial)
    _warm_up(view.scheme)  # so that the time is the solve's alone
    offers, start = {"theta0": theta0, "noise_power": float(dbw_to_mw(view.noise_dbw))}, time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=DesignWarning):
        design = scheme.design(channel, symbols, as_constellation(view.constellation), scenario.power, **offers)
    seconds = time.perf_counter() - start
    fault = diagnose(design, scenario.power, view.eta if view.scheme == "slp-irs" else None)
    if fault and scheme.depends_on_noise:
        fault = "Some symbols are wrong even without noise: at this noise power OLB-IRS accepts that much interference."
    return Solved(design, seconds, fault)


def solved(view: View) -> Solved:
    """Return the design of a view."""
    return _solved(view.essentials())


@lru_cache(512)
def _curve(view: View) -> tuple[RealArray, RealArray]:
    if view.scheme == "olb-irs":  # a design for each level, so fewer levels
        noise = np.linspace(*NOISE_RANGE, 10)
        return noise, np.array([solved(view._replace(noise_dbw=n)).design.ber(dbw_to_mw(n)) for n in noise.tolist()])
    noise = np.linspace(*NOISE_RANGE, 46)
    return noise, solved(view).design.ber(dbw_to_mw(noise))


def curves(view: View) -> dict[str, tuple[RealArray, RealArray]]:
    """Return noise levels and BERs on the view's channel, for the baselines and the view's scheme."""
    return {name: _curve(view._replace(scheme=name, noise_dbw=0.0).essentials()) for name in (*BASELINES, view.scheme)}
