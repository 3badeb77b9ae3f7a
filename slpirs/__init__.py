"""Symbol-level precoding with an intelligent reflecting surface, after Shao, Li and Ma."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .model.channel import Channel
from .model.constellation import PSK, QAM, Constellation, as_constellation
from .model.design import Design, DesignWarning
from .model.element import Element
from .model.scenario import Scenario
from .model.units import dbm_to_mw, dbw_to_mw
from .solvers.api import (
    linear_design,
    margin_bound,
    minimum_ber,
    optimal_beamforming,
    precode,
    solve,
    trace_phases,
    zero_forcing,
)
from .solvers.mmse import mmse_precoding
from .version import __version__

if TYPE_CHECKING:
    from .files.arrays import read_arrays
    from .files.channels import ChannelWarning, load_channels
    from .files.export import export
    from .files.results import load_result, save_result
    from .plotting.curves import plot
    from .simulation.cache import CacheWarning
    from .simulation.schemes import Scheme
    from .simulation.statistics import Estimate, PowerRuleWarning, gap_db, noise_at_ber
    from .simulation.study import TrialError, simulate
    from .simulation.sweeps import sweep
    from .simulation.trials import draw_trial
    from .teaching.explorer import explore

# These load on first use, so that a process that only solves does not wait for xarray, h5py or matplotlib.
_LAZY = {
    "files.arrays": ("read_arrays",),
    "files.channels": ("ChannelWarning", "load_channels"),
    "files.export": ("export",),
    "files.results": ("load_result", "save_result"),
    "plotting.curves": ("plot",),
    "teaching.explorer": ("explore",),
    "simulation.cache": ("CacheWarning",),
    "simulation.schemes": ("Scheme",),
    "simulation.statistics": ("Estimate", "PowerRuleWarning", "gap_db", "noise_at_ber"),
    "simulation.study": ("TrialError", "simulate"),
    "simulation.sweeps": ("sweep",),
    "simulation.trials": ("draw_trial",),
}

__all__ = [
    "PSK", "QAM", "CacheWarning", "Channel", "ChannelWarning", "Constellation", "Design", "DesignWarning", "Element",
    "Estimate", "PowerRuleWarning", "Scenario", "Scheme", "TrialError", "__version__", "as_constellation", "dbm_to_mw",
    "dbw_to_mw", "draw_trial", "explore", "export", "gap_db", "linear_design", "load_channels", "load_result",
    "margin_bound", "minimum_ber", "mmse_precoding", "noise_at_ber", "optimal_beamforming", "plot", "precode",
    "read_arrays", "save_result", "simulate", "solve", "sweep", "trace_phases", "zero_forcing",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for module, names in _LAZY.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module 'slpirs' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
