"""Gaussian tail probabilities that keep their relative accuracy far below 1e-16."""

import numpy as np
from scipy.special import erfc, owens_t

from .checks import RealArray


def crossing(distance: RealArray, noise_power: RealArray | float) -> RealArray:
    """Return Q(√2 distance / σ), the chance that CN(0, σ²) noise crosses a line that far away."""
    return erfc(distance / np.sqrt(noise_power)) / 2


def phase_tail(snr: RealArray, angle: RealArray) -> RealArray:
    """Return the chance that noise turns a point by between `angle` and π, for 0 ≤ angle ≤ π.

    With h = √(2 snr) sin(angle) this is Q(h)/2 + T(h, cot angle), where T is Owen's function. Near π the
    two terms cancel, so there T(h, a) is rewritten through T(ah, 1/a), which is small by itself.
    """
    sine, cosine = np.maximum(np.sin(angle), 1e-300), np.cos(angle)
    across, along = np.sqrt(snr) * sine, np.sqrt(snr) * np.abs(cosine)
    behind = angle > 0.75 * np.pi
    slope = np.where(behind, -np.tan(angle), cosine / sine)
    owen = owens_t(np.sqrt(2) * np.where(behind, along, across), slope)
    side = crossing(across, 1.0)
    return np.maximum(np.where(behind, owen - crossing(along, 1.0) * (0.5 - side), side / 2 + owen), 0)
