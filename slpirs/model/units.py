"""Decibel conversions. Simulations work in milliwatts, so margins and η are in √mW."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def dbm_to_mw(dbm: ArrayLike) -> Any:
    """Return a power in mW, the unit that simulations work in, given in dBm.

    Args:
        dbm: Decibels over 1 mW, a number or an array. The result has its shape.

    Examples:
        >>> dbm_to_mw([0, 20]).tolist()
        [1.0, 100.0]
    """
    return 10 ** (np.asarray(dbm, dtype=float) / 10)


def dbw_to_mw(dbw: ArrayLike) -> Any:
    """Return a power in mW, given in dBW, which is how we read the paper's noise levels.

    Args:
        dbw: Decibels over 1 W, a number or an array. The result has its shape.

    Examples:
        >>> dbw_to_mw([-30, 0]).tolist()
        [1.0, 1000.0]
    """
    return dbm_to_mw(np.asarray(dbw, dtype=float) + 30)
