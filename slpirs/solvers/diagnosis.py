"""Why a design is of no use, in words."""

import numpy as np

from ..model.checks import ComplexArray
from ..model.design import Design
from .linear import separates_users, zero_force
from .problem import Problem


def margin_floor(h: ComplexArray, power: float) -> float:
    """Return the margin that is zero to a solver's accuracy, on the (K, N) channel."""
    return float(1e-7 * np.sqrt(power) * np.linalg.norm(h, axis=1).min())


def diagnose(design: Design, power: float, eta: float | None = None) -> str | None:
    """Return what is wrong with a design and its likely cause, or None. Give `eta` for Algorithm 1."""
    h = design.channel.effective(design.theta)
    failed = design.margin <= margin_floor(h, power)
    if not failed and eta is None:
        return None
    fault = f"The design has no positive margin ({design.margin:.2g}), so some symbols are wrong even without noise."
    reach = None
    if separates_users(h):
        reach = zero_force(Problem(design.channel, design.symbols, design.constellation, power), design.theta).margin
    if not failed:
        if reach is None or design.margin > 0.1 * reach:
            return None
        fault = f"The design's margin, {design.margin:.2g}, is over 20 dB below that of zero forcing."
    scale = reach or np.sqrt(power / len(h) / design.constellation.energy) * np.linalg.norm(h, axis=1).min()
    if eta is not None and not 1e-3 * scale < eta < 0.3 * scale:
        size = "large" if eta >= 0.3 * scale else "small"
        return (
            f"{fault} The likely cause is that η (eta = {eta:.2g}) is too {size} for this channel, whose margins are "
            f"near {scale:.2g}. Try eta={scale / 20:.1g}, or method='joint', which needs no η."
        )
    if reach is None:
        return f"{fault} The channel cannot separate its K = {len(h)} users: K > N = {h.shape[1]}, or it is singular."
    if eta is not None:
        return f"{fault} Algorithm 1 ran out of steps on an ill-conditioned channel; try method='joint'."
    return f"{fault} The channel is too ill-conditioned."
