"""`simulate`: many trials of several schemes, as one labelled result."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import Any

import clarabel
import numba
import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike
from tqdm import tqdm

from .. import progress as reporting
from ..files.disk import PathLike, writable_folder
from ..model import checks
from ..model.channel import Channel, checked_csi_error
from ..model.checks import RealArray
from ..model.constellation import Constellation, as_constellation
from ..model.design import DesignWarning
from ..model.scenario import Scenario
from ..model.units import dbw_to_mw
from ..solvers.linear import check_load
from .cache import Cache
from .dataset import labelled, settings
from .fingerprint import fingerprint
from .schemes import PAPER_SCHEMES, Scheme, as_schemes
from .trials import CODE, Outcome, Plan, Task, run_trial, warm_up
from .workers import checked_jobs, on_cluster, on_cores

NOISE_DBW = tuple(np.arange(-80, -39, 2.5).tolist())
MAX_RESULTS = 200_000_000  # schemes × noise levels × trials


class TrialError(ValueError):
    """A trial failed. The message names its scheme, index and seed, and a note holds the traceback."""


@checks.keywords
def simulate(
    scenario: Scenario | Channel | Sequence[Channel],
    constellation: Constellation | str,
    schemes: Any = PAPER_SCHEMES,
    noise_dbw: ArrayLike | None = None,
    trials: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    cache: PathLike | None = None,
    *,
    eta: float = 0.01,
    power_dbm: float | None = None,
    block_length: int | None = None,
    csi_error: float = 0.0,
    keep_history: bool = False,
    scheduler: Any = None,
    progress: bool = True,
) -> xr.Dataset:
    """Return the exact error rates of the schemes, averaged over trials that all schemes share.

    scenario: a Scenario, or your own channels. Trial r takes channel r, cycling if there are more trials.
    schemes: built-in names, functions and `Scheme`s, as a list or as {name: scheme}.
    noise_dbw: by default −80 to −40 in steps of 2.5. trials: by default 100, or one for each channel.
    jobs, scheduler: processes on this machine (default: all cores), or a Dask address. No number depends on them.
    cache: a folder that keeps finished designs, so that the same call resumes and a larger one reuses them.
    eta: η of "slp-irs". power_dbm, block_length: by default the scenario's, or the paper's for your own channels.
    csi_error: design on `Channel.estimate` with this normalised mean square error, and receive on the true channel.

    The result holds ber, ber_low, ber_high and ser by (scheme, noise_dbw); trial_ber and margin by
    (scheme, noise_dbw, trial); history by (scheme, trial, round) on request; and all settings as attrs.
    """
    sources, setting = _sources(scenario, power_dbm, block_length)
    noise = noise_levels(NOISE_DBW if noise_dbw is None else noise_dbw)
    if trials is None:
        trials = 100 if isinstance(scenario, Scenario) else len(sources)
    trials, jobs = checks.integer("trials", trials, 1, checks.MAX_TRIALS), checked_jobs(jobs)
    chosen = as_schemes(schemes, checks.eta(eta))
    checks.integer("schemes × noise levels × trials", len(chosen) * len(noise) * trials, 1, MAX_RESULTS)
    plan = Plan(
        as_constellation(constellation),
        chosen,
        _tasks(chosen, noise, cached=cache is not None),
        dbw_to_mw(noise),
        setting.power,
        setting.block_length,
        checks.integer("seed", seed, 0),
        checked_csi_error(csi_error),
    )
    if any(scheme.base in ("zf", "zf-irs") for scheme in chosen):
        check_load(setting.n_users, setting.n_antennas)
    drawn_from = [setting] if isinstance(scenario, Scenario) else sources
    histories: list[Any] = [None] * trials if checks.flag("keep_history", keep_history) else []

    with ExitStack() as stack:
        stack.enter_context(reporting.shown(checks.flag("progress", progress)))
        store = None
        if cache is not None:
            folder = writable_folder("cache", cache) / _study_key(plan, drawn_from)
            store = stack.enter_context(Cache(folder, [task.key for task in plan.tasks], trials))
        calls = (
            partial(run_trial, plan, drawn_from[r % len(drawn_from)], r, store.get(r) if store else {})
            for r in range(trials)
        )
        outcomes = stack.enter_context(closing(_run(calls, chosen, min(jobs, trials), scheduler)))
        label = f"{plan.constellation}, M = {setting.n_elements}"
        bar = stack.enter_context(
            tqdm(total=trials, desc=label, unit="trial", mininterval=0.5, ncols=90, disable=not reporting.is_shown())
        )
        rates, failed = np.empty((3, len(chosen), len(noise), trials)), np.zeros(len(chosen), int)
        for outcome in outcomes:
            if store:
                store.put(outcome.trial, outcome.fresh)
            if outcome.failure:
                error = TrialError(outcome.failure[0])
                error.add_note(outcome.failure[1])
                raise error
            rates[..., outcome.trial] = outcome.rates
            failed += outcome.rates[2, :, 0] <= outcome.floor
            if keep_history:
                histories[outcome.trial] = outcome.histories
            bar.update()

    result = labelled(plan, noise, rates, histories)
    result.attrs = settings(plan, setting, None if isinstance(scenario, Scenario) else sources, trials, eta)
    _warn_of_failed_designs(plan, failed, trials)
    return result


def _sources(given: Any, power_dbm: float | None, block_length: int | None) -> tuple[list[Channel], Scenario]:
    """Return the user's channels, if any, and a scenario that holds the sizes, the power and the block length."""
    changes: dict[str, Any] = {"power_dbm": power_dbm, "block_length": block_length}
    changes = {name: value for name, value in changes.items() if value is not None}
    if isinstance(given, Scenario):
        return [], replace(given, **changes)
    channels = [given] if isinstance(given, Channel) else given
    if not isinstance(channels, Sequence) or not all(isinstance(channel, Channel) for channel in channels):
        raise TypeError(f"scenario must be a slpirs.Scenario or a list of slpirs.Channel, got {given!r:.60}")
    if len(shapes := {repr(channel) for channel in channels}) != 1:
        raise ValueError(
            f"the channels must be one or more of the same size, got {', '.join(sorted(shapes)) or 'none'}"
        )
    sizes = {name: getattr(channels[0], name) for name in ("n_antennas", "n_users", "n_elements")}
    return list(channels), Scenario(**sizes, **changes)


def noise_levels(noise_dbw: ArrayLike) -> RealArray:
    """Return distinct, finite noise powers in dBW as a vector."""
    noise = np.atleast_1d(checks.array("noise_dbw", noise_dbw, float))
    if noise.ndim > 1 or not 0 < len(noise) == len(set(noise.tolist())):
        raise ValueError(f"noise_dbw must be a list of one or more distinct levels, got {noise_dbw!r:.60}")
    for level in (noise.min(), noise.max()):
        checks.real("noise_dbw", level, -checks.MAX_DECIBELS, checks.MAX_DECIBELS)
    return noise


def _tasks(schemes: list[Scheme], noise_dbw: RealArray, cached: bool) -> list[Task]:
    """Return the designs of one trial. A key leaves out the scheme's name, and the noise where it can."""
    tasks = []
    for row, scheme in enumerate(schemes):
        key = fingerprint(scheme.base, sorted(scheme.options.items())) if cached else str(row)
        if scheme.depends_on_noise:
            tasks += [Task(fingerprint(key, level), row, slice(i, i + 1)) for i, level in enumerate(noise_dbw.tolist())]
        else:
            tasks.append(Task(key, row, slice(None)))
    return tasks


def _study_key(plan: Plan, sources: Sequence[Scenario | Channel]) -> str:
    """Name the cache's folder after all that the schemes share, the code that runs them included."""
    versions = [module.__version__ for module in (np, scipy, numba, clarabel)]
    shared = str(plan.constellation), plan.power, plan.block_length, plan.seed, plan.csi_error
    return fingerprint(CODE, versions, shared, sources)


def _run(calls: Iterator[Callable[[], Outcome]], schemes: list[Scheme], jobs: int, scheduler: Any) -> Any:
    if scheduler is not None:
        return on_cluster(calls, scheduler)
    for scheme in schemes:
        warm_up(scheme)  # once here, and not in every worker
    return on_cores(calls, jobs, fingerprint([scheme.base for scheme in schemes if jobs > 1 and not scheme.built_in]))


def _warn_of_failed_designs(plan: Plan, counts: np.ndarray, trials: int) -> None:
    """Warn of schemes that aim at a margin, on the channel that they were given, and end without one."""
    for scheme, failed in zip(plan.schemes, counts, strict=True):
        if failed and not (scheme.depends_on_noise or plan.csi_error):
            message = f"{failed} of {trials} designs of {scheme.name} have no positive margin"
            if scheme.base == "slp-irs" and not scheme.options.get("rescale"):
                message += "; if η does not suit the channels' scale, try slpirs.Scheme('slp-irs', rescale=True)"
            warnings.warn(message, DesignWarning, stacklevel=4)
