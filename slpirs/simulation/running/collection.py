"""Collecting the outcomes of trials into a labelled result."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ...files.results import Result
from ...model.checks import RealArray
from ...version import __version__
from ..planning import SIGNAL_FIELDS, SIZE_FIELDS, Point, Run
from ..results import SchemeDescription, scheme_attrs
from ..schemes import Scheme
from ..statistics import rate_interval
from .solving import Failure, Outcome, Score

TRIAL_AXES = ("scheme", "noise_dbw", "trial")
DESIGN_AXES: dict[str, tuple[str, ...]] = {
    "theta": ("irs_element",),
    "x": ("antenna", "slot"),
    "spacing": ("rail",),
}


class Collection:
    """The trials of one point. They come in any order, and no number depends on it.

    Attributes:
        failed, no_margin, stalled, other_element: Flags by (scheme, trial). See `Score`.
        off_scale: By trial, whether the gain or the power is far from the paper's.
        first_failures: The earliest failure of each scheme that has one, by row.
    """

    def __init__(self, point: Point, run: Run, noise_dbw: RealArray) -> None:
        self.point = point
        self.run = run
        self.noise_dbw = noise_dbw
        self.first_failures: dict[int, Failure] = {}

        by_trial = (len(point.schemes), run.trials)
        self.failed = np.zeros(by_trial, bool)
        self.no_margin = np.zeros(by_trial, bool)
        self.stalled = np.zeros(by_trial, bool)
        self.other_element = np.zeros(by_trial, bool)
        self.off_scale = np.zeros(run.trials, bool)
        self._gain = np.empty(run.trials)
        self._mean_power = np.empty(by_trial)
        self._peak_power = np.empty(by_trial)

        by_level = (len(point.schemes), len(noise_dbw), run.trials)
        self._ber = np.empty(by_level)
        self._ser = np.empty(by_level)
        self._margin = np.empty(by_level)
        self._histories: dict[tuple[int, int], RealArray] = {}  # by row and trial
        self._designs_by_level = any(scheme.depends_on_noise for scheme in point.schemes)
        self._designs = self._empty_designs()

    def add(self, outcome: Outcome) -> None:
        """Take in one trial. A scheme that failed in it counts as if its users had guessed."""
        trial = outcome.trial
        self._gain[trial] = outcome.gain
        self.off_scale[trial] = outcome.off_scale
        for row, score in outcome.scores.items():
            self._add_score(row, trial, score)
            self.no_margin[row, trial] = score.margin[0] <= outcome.margin_floor
        for row, failure in outcome.failures.items():
            self._ber[row, :, trial] = 1 / 2
            self._ser[row, :, trial] = 1 - 1 / self.point.constellation.order
            self._margin[row, :, trial] = 0
            self.failed[row, trial] = True
            self.first_failures[row] = min(failure, self.first_failures.get(row, failure))
        if self._designs:
            self._add_designs(outcome)

    def counts_failures(self, row: int) -> bool:
        """Return whether a scheme's failed trials count as guesses, and do not end it."""
        return self.point.schemes[row].built_in or self.run.count_failures

    def gaps(self) -> dict[int, str]:
        """Return the reason for each scheme that has no curve here, by row."""
        gaps = dict(self.point.refusals)
        for row in self.first_failures:
            if self.failed[row].all() or not self.counts_failures(row):
                gaps[row] = self.failure_message(row)
        return gaps

    def guessed(self, row: int) -> list[int]:
        """Return the trials that count as guesses in a scheme's curve."""
        if row in self.gaps():
            return []
        return np.flatnonzero(self.failed[row]).tolist()

    def lowest_ber(self, row: int) -> float:
        """Return a scheme's mean BER at its best noise level."""
        return float(self._ber[row].mean(axis=1).min())

    def peak_power(self, row: int) -> float:
        """Return a scheme's largest ‖x_t‖², over the trials in which it sent anything."""
        return float(self._peak_power[row, ~self.failed[row]].max())

    def highest_snr_db(self) -> float:
        """Return the received power, at random phases, over the least noise."""
        received_dbw = self.point.scenario.power_dbm - 30 + 10 * np.log10(self._gain.mean())
        return float(received_dbw - self.noise_dbw.min())

    def failure_message(self, row: int) -> str:
        """Return what to say of a scheme's first failure."""
        what = f"scheme {self.point.schemes[row].name!r}"
        return self.first_failures[row].message(what, self.point.seed)

    def dataset(self, with_failures: bool) -> xr.Dataset:
        """Return the point's numbers, with NaN throughout for each of its `gaps`."""
        gaps = list(self.gaps())
        for table in (self._ber, self._ser, self._margin, *self._designs.values()):
            table[gaps] = np.nan

        variables = _mean_rates("ber", self._ber) | _mean_rates("ser", self._ser)
        variables["trial_ber"] = (TRIAL_AXES, self._ber)
        variables["margin"] = (TRIAL_AXES, self._margin)
        variables |= self._powers(gaps)
        variables["channel_gain_db"] = ((), 10 * np.log10(self._gain.mean()))
        if with_failures:
            failed = self.failed.astype(float)
            failed[gaps] = np.nan
            variables["trial_failed"] = (("scheme", "trial"), failed)
        for name, table in self._designs.items():
            if self._designs_by_level:
                variables[name] = ((*TRIAL_AXES, *DESIGN_AXES[name]), table)
            else:
                variables[name] = (("scheme", "trial", *DESIGN_AXES[name]), table[:, 0])

        coords: dict[str, Any] = {
            "scheme": [scheme.name for scheme in self.point.schemes],
            "noise_dbw": self.noise_dbw,
            "trial": np.arange(self.run.trials),
            "power_rule": ("scheme", [scheme.power_rule for scheme in self.point.schemes]),
        }
        if self.run.keep_history:
            history = self._history(gaps)
            variables["history"] = (("scheme", "trial", "round"), history)
            coords["round"] = np.arange(history.shape[-1]) + 1
        return xr.Dataset(variables, coords)

    def _add_score(self, row: int, trial: int, score: Score) -> None:
        self._ber[row, :, trial] = score.ber
        self._ser[row, :, trial] = score.ser
        self._margin[row, :, trial] = score.margin
        self._mean_power[row, trial] = score.mean_power
        self._peak_power[row, trial] = score.peak_power
        self.stalled[row, trial] = score.stalled
        self.other_element[row, trial] = score.other_element
        if self.run.keep_history and len(score.history):
            self._histories[row, trial] = score.history.copy()  # a view holds its whole chunk

    def _empty_designs(self) -> dict[str, np.ndarray]:
        if not self.run.keep_designs:
            return {}
        sizes = self.point.scenario
        n_levels = len(self.noise_dbw) if self._designs_by_level else 1
        lead = (len(self.point.schemes), n_levels, self.run.trials)
        designs = {
            "theta": np.full((*lead, sizes.n_elements), np.nan, complex),
            "x": np.full((*lead, sizes.n_antennas, sizes.block_length), np.nan, complex),
        }
        if self.point.constellation.spaced:
            designs["spacing"] = np.full((*lead, 2 * sizes.n_users), np.nan)
        return designs

    def _add_designs(self, outcome: Outcome) -> None:
        for task, solution in outcome.solutions.items():
            if task.row not in outcome.scores:
                continue
            levels: Any = slice(None)
            if task.noise_dbw is not None:
                levels = self.noise_dbw == task.noise_dbw
            for name, table in self._designs.items():
                table[task.row, levels, outcome.trial] = getattr(solution, name)

    def _powers(self, gaps: list[int]) -> dict[str, Any]:
        """Return each scheme's mean and peak power, over the trials in which it sent anything."""
        mean = np.full(len(self.failed), np.nan)
        peak = np.full(len(self.failed), np.nan)
        for row, failed in enumerate(self.failed):
            if row not in gaps:
                mean[row] = self._mean_power[row, ~failed].mean()
                peak[row] = self.peak_power(row)
        return {
            "mean_power": ("scheme", mean, {"units": "mW"}),
            "peak_power": ("scheme", peak, {"units": "mW"}),
        }

    def _history(self, gaps: list[int]) -> RealArray:
        """A run that stopped early stays at its last value, and one without rounds at −margin."""
        rounds = max(map(len, self._histories.values()), default=1)
        table = np.repeat(-self._margin[:, -1, :, None], rounds, axis=-1)
        for (row, trial), history in self._histories.items():
            if row not in gaps:
                table[row, trial] = history[-1]
                table[row, trial, : len(history)] = history
        return table


def _mean_rates(name: str, rates: RealArray) -> dict[str, Any]:
    """Return the variables for the mean over the trials and for the ends of its interval."""
    intervals = np.array([rate_interval(curve) for curve in rates])  # one by one, to save memory
    axes = ("scheme", "noise_dbw")
    return {
        name: (axes, rates.mean(axis=-1)),
        f"{name}_low": (axes, intervals[:, 0]),
        f"{name}_high": (axes, intervals[:, 1]),
    }


def as_result(collections: Sequence[Collection], swept: Mapping[str, list[Any]]) -> Result:
    """Return the labelled result of all points, with an axis for each swept name."""
    first = collections[0]
    rows = range(len(first.point.schemes))
    with_failures = any(each.guessed(row) for each in collections for row in rows)
    datasets = [each.dataset(with_failures) for each in collections]

    attrs = _settings(first.point, first.run.trials)
    attrs["schemes"] = _schemes_as_text([each.point.schemes for each in collections])
    attrs["slpirs_version"] = __version__
    dataset = datasets[0]
    if swept:
        dataset = _stacked(datasets, swept)
        attrs = {name: value for name, value in attrs.items() if name not in swept}
        attrs["swept"] = list(swept)

    variables = {name: array.variable for name, array in dataset.items()}
    result = Result(variables, dataset.coords, attrs)
    names = result["scheme"].values.tolist()
    descriptions = {names[row]: _description(collections, row) for row in rows}
    result["scheme"].attrs.update(scheme_attrs(descriptions))
    return result


def _description(collections: Sequence[Collection], row: int) -> SchemeDescription:
    scheme = collections[0].point.schemes[row]
    note = ""
    if any(each.other_element[row].any() for each in collections):
        note = "ideal elements" if scheme.is_for_ideal_elements else "its own elements"
    return SchemeDescription(scheme.label, scheme.drawn_as, note)


def _settings(point: Point, trials: int) -> dict[str, Any]:
    """Return the settings, as a result records them."""
    settings: dict[str, Any] = {
        "constellation": str(point.constellation),
        "trials": trials,
        "seed": point.seed,
        "eta": point.eta,
    }
    channels = point.channels
    if channels.is_scenario:
        for name, value in dataclasses.asdict(point.scenario).items():
            settings[name] = list(value) if isinstance(value, tuple) else value
    else:
        for name in (*SIZE_FIELDS, *SIGNAL_FIELDS):
            settings[name] = getattr(point.scenario, name)
        if channels.is_list:
            settings["channels"] = len(channels.sources)
        else:
            function = channels[0]
            settings["channel_function"] = getattr(function, "__name__", type(function).__name__)
        settings["channels_digest"] = channels.fingerprint.digest
    settings["csi_error"] = point.csi_error
    return settings


def _schemes_as_text(schemes_by_point: list[list[Scheme]]) -> str:
    """Return the text of the schemes, with `...` for each option that a sweep varies."""
    schemes = []
    for versions in zip(*schemes_by_point, strict=True):
        scheme = copy.copy(versions[0])
        scheme.options = dict(scheme.options)
        for key, value in versions[0].options.items():
            if any(version.options[key] is not value for version in versions):
                scheme.options[key] = ...
        schemes.append(scheme)
    return repr(schemes).replace("=Ellipsis", "=...")


def _stacked(datasets: list[xr.Dataset], swept: Mapping[str, list[Any]]) -> xr.Dataset:
    """Return the points' numbers on their grid."""
    grid_shape = [len(values) for values in swept.values()]
    examples = {name: dataset[name] for dataset in datasets for name in dataset.data_vars}
    variables = {}
    for name, example in examples.items():
        table = _padded(datasets, name, example.dtype)
        table = table.reshape(*grid_shape, *table.shape[1:])
        variable = xr.Variable([*swept, *example.dims], table, example.attrs)
        variables[name] = variable.transpose(*example.dims[:1], ...)  # the scheme stays first
    longest = max(datasets, key=lambda dataset: dataset.sizes.get("round", 0))
    return xr.Dataset(variables, {**longest.coords, **swept})


def _padded(datasets: list[xr.Dataset], name: Any, dtype: np.dtype) -> np.ndarray:
    """Stack one variable. A smaller design is padded with NaN, and a history with its end."""
    parts = {index: each[name].values for index, each in enumerate(datasets) if name in each}
    shape = np.max([part.shape for part in parts.values()], axis=0).astype(int)
    table = np.full((len(datasets), *shape), np.nan, dtype)
    for index, part in parts.items():
        if name == "history":
            table[index] = part[..., -1:]
        corner = tuple(slice(size) for size in part.shape)
        table[index, ...][corner] = part
    return table
