"""One trial: its channel and symbols, and every scheme's error rates on them."""

import traceback
import warnings
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from .. import progress
from ..model import checks
from ..model.channel import Channel, random_phases
from ..model.checks import ComplexArray, RealArray
from ..model.constellation import PSK, Constellation, as_constellation
from ..model.design import DesignWarning
from ..model.scenario import Scenario
from ..solvers.diagnosis import margin_floor
from ..version import source_digest
from .schemes import Scheme

CODE = source_digest("model/*.py", "kernels/*.py", "solvers/*.py", "simulation/schemes.py", "simulation/trials.py")
_CHANNEL, _SYMBOLS, _START, _ESTIMATE, _SCHEME = range(5)


def _stream(seed: int, index: int, purpose: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index, purpose)))


class Trial(NamedTuple):
    """What all schemes share in one trial."""

    channel: Channel
    symbols: ComplexArray
    theta0: ComplexArray


def draw_trial(
    scenario: Scenario | Channel,
    constellation: Constellation | str,
    seed: int = 0,
    index: int = 0,
    block_length: int | None = None,
) -> Trial:
    """Return trial `index` of `simulate`. Only the seed and the index decide it; a larger M extends it."""
    seed, index = checks.integer("seed", seed, 0), checks.integer("index", index, 0)
    if isinstance(scenario, Channel):
        channel, length = scenario, Scenario.block_length
    else:
        checks.instance("scenario", scenario, Scenario, "a slpirs.Scenario or Channel")
        channel, length = scenario.draw_channel(_stream(seed, index, _CHANNEL)), scenario.block_length
    shape = channel.n_users, length if block_length is None else block_length
    symbols = as_constellation(constellation).draw(_stream(seed, index, _SYMBOLS), shape)
    return Trial(channel, symbols, random_phases(_stream(seed, index, _START), channel.n_elements))


def warm_up(scheme: Scheme) -> None:
    """Compile or load a built-in scheme's kernels, by solving a tiny problem."""
    if scheme.built_in and not scheme.options.keys() & {"theta", "theta0"}:
        channel, symbols, theta0 = draw_trial(Scenario(n_antennas=1, n_users=1, n_elements=1, block_length=1), PSK(2))
        with warnings.catch_warnings(action="ignore", category=DesignWarning):
            scheme.design(channel, symbols, PSK(2), 1.0, theta0=theta0, noise_power=1.0)


class Record(NamedTuple):
    """What is kept of a design: enough for its error rates at any noise power."""

    received: ComplexArray
    spacing: RealArray  # empty for PSK
    history: RealArray


class Task(NamedTuple):
    """One design in each trial: a scheme, at one noise level if it depends on that."""

    key: str  # names its records in the cache
    row: int
    columns: slice


@dataclass(frozen=True, eq=False)
class Plan:
    """The settings that a worker needs, apart from the channel."""

    constellation: Constellation
    schemes: list[Scheme]
    tasks: list[Task]
    noise: RealArray  # mW
    power: float
    block_length: int
    seed: int
    csi_error: float
    code: str = CODE


class Outcome(NamedTuple):
    """A finished or failed trial."""

    trial: int
    rates: RealArray  # (3, schemes, noise levels): BER, SER and worst margin
    floor: float  # a margin up to this is not positive
    histories: list[RealArray]  # of each scheme's last design
    fresh: dict[str, Record]  # what was solved here, and not found in the cache
    failure: tuple[str, str] | None  # the message and the traceback


_threads = cache(ThreadpoolController)


def run_trial(plan: Plan, source: Scenario | Channel, index: int, cached: dict[str, Record]) -> Outcome:
    """Run all schemes. A failure is returned, not raised, so that no finished work is lost with it."""
    rates, fresh, failure = np.zeros((3, len(plan.schemes), len(plan.noise))), {}, None
    histories, floor, doing = [np.zeros(0)] * len(plan.schemes), 0.0, "the setup"
    # One BLAS thread, because the rounding of its sums depends on the number of threads.
    with _threads().limit(limits=1), warnings.catch_warnings(), progress.shown(False):
        warnings.simplefilter("ignore", DesignWarning)  # simulate counts these designs, and warns once
        try:
            if plan.code != CODE:
                raise ValueError("a worker runs other slpirs code than the caller; install one version and restart")
            trial = draw_trial(source, plan.constellation, plan.seed, index, plan.block_length)
            trial.symbols.flags.writeable = False
            floor = margin_floor(trial.channel.effective(trial.theta0), plan.power)
            for key, row, columns in plan.tasks:
                doing, noise = f"scheme {plan.schemes[row].name!r}", plan.noise[columns]
                if key not in cached and key not in fresh:
                    fresh[key] = _solve(plan, plan.schemes[row], trial, index, float(noise[0]))
                received, spacing, histories[row] = cached.get(key) or fresh[key]
                rates[:2, row, columns] = plan.constellation.mean_error_rates(received, trial.symbols, spacing, noise)
                rates[2, row, columns] = plan.constellation.margins(received, trial.symbols, spacing).min()
        except Exception as error:
            cause = f"{type(error).__name__}: {error}".removeprefix("ValueError: ")
            failure = f"{doing} failed in trial {index} with seed {plan.seed}: {cause}", traceback.format_exc()
    return Outcome(index, rates, floor, histories, fresh, failure)


def _solve(plan: Plan, scheme: Scheme, trial: Trial, index: int, noise_power: float) -> Record:
    """Design on what the base station knows, and receive through the true channel."""
    known = trial.channel
    if plan.csi_error:
        known = known.estimate(_stream(plan.seed, index, _ESTIMATE), plan.csi_error)
    offers: dict[str, Any] = {"theta0": trial.theta0.copy(), "rng": _stream(plan.seed, index, _SCHEME)}
    design = scheme.design(known, trial.symbols, plan.constellation, plan.power, noise_power=noise_power, **offers)
    spacing = np.zeros(0) if design.spacing is None else design.spacing
    return Record(trial.channel.effective(design.theta) @ design.x, spacing, design.history)
