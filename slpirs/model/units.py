"""Decibel conversions. Simulations work in milliwatts, so margins and η are in √mW."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def dbm_to_mw(dbm: ArrayLike) -> Any:
    """Return a power in mW, given in dBm: 20 dBm is 100 mW."""
    return 10 ** (np.asarray(dbm, dtype=float) / 10)


def dbw_to_mw(dbw: ArrayLike) -> Any:
    """Return a power in mW, given in dBW: −30 dBW is 1 mW."""
    return dbm_to_mw(np.asarray(dbw, dtype=float) + 30)
