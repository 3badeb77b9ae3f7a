"""The labelled result of a study."""

from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from ..model.channel import Channel
from ..model.checks import RealArray
from ..model.scenario import Scenario
from ..version import __version__
from .fingerprint import fingerprint
from .statistics import rate_interval
from .trials import Plan


def labelled(plan: Plan, noise_dbw: RealArray, rates: RealArray, histories: list[list[RealArray]]) -> xr.Dataset:
    """Return the trials' (3, schemes, noise levels, trials) rates and margins with their means and intervals."""
    ber, ser, margin = rates
    axes = "scheme", "noise_dbw", "trial"
    low, high = rate_interval(ber)
    means = {"ber": ber.mean(axis=-1), "ber_low": low, "ber_high": high, "ser": ser.mean(axis=-1)}
    result = xr.Dataset(
        {name: (axes[:2], values) for name, values in means.items()}
        | {"trial_ber": (axes, ber), "margin": (axes, margin)},
        {"scheme": [scheme.name for scheme in plan.schemes], "noise_dbw": noise_dbw, "trial": np.arange(ber.shape[-1])},
    )
    if histories:  # a run that stopped early stays at its last value, and a design without rounds at −margin
        rounds = max(max(len(history) for trial in histories for history in trial), 1)
        table = np.repeat(-margin[:, -1, :, None], rounds, axis=-1)
        for index, trial in enumerate(histories):
            for row, history in enumerate(trial):
                if len(history):
                    table[row, index] = np.pad(history, (0, rounds - len(history)), "edge")
        result = result.assign(history=(("scheme", "trial", "round"), table)).assign_coords(round=np.arange(rounds) + 1)
    return result


def settings(plan: Plan, setting: Scenario, channels: list[Channel] | None, trials: int, eta: float) -> dict[str, Any]:
    """Return the attributes of a result."""
    fields = {name: list(value) if isinstance(value, tuple) else value for name, value in asdict(setting).items()}
    if channels:
        fields = {name: fields[name] for name in ("n_antennas", "n_users", "n_elements", "block_length", "power_dbm")}
        fields |= {"channels": len(channels), "channels_digest": fingerprint(channels)}
    run = {"constellation": str(plan.constellation), "trials": trials, "seed": plan.seed, "eta": float(eta)}
    return run | fields | {"csi_error": plan.csi_error, "schemes": repr(plan.schemes), "slpirs_version": __version__}
