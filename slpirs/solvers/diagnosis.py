"""Why a design is of no use, in words."""

import numpy as np

from ..model.checks import ComplexArray
from ..model.design import Design
from .linear import separates_users, zero_force
from .problem import Problem
from .rescaling import is_off_scale, scale_factors


def margin_floor(h: ComplexArray, power: float) -> float:
    """Return the margin that is zero to a solver's accuracy, on the (K, N) channel."""
    return float(1e-7 * np.sqrt(power) * np.linalg.norm(h, axis=1).min())


def diagnose(design: Design, power: float, eta: float | None = None, rescaled: bool = False) -> str | None:
    """Return what is wrong with a design and its likely cause, or None. Give `eta` for Algorithm 1."""
    h = design.channel.effective(design.theta)
    failed = design.margin <= margin_floor(h, power)
    if not failed and eta is None:
        return None
    fault = f"The design has no positive margin ({design.margin:.2g}), so some symbols are wrong even without noise."
    if separable := separates_users(h):
        reach = zero_force(Problem(design.channel, design.symbols, design.constellation, power), design.theta).margin
    else:
        reach = np.sqrt(power / len(h) / design.constellation.energy) * np.linalg.norm(h, axis=1).min()
    if not failed:
        if not separable or design.margin > 0.1 * reach:
            return None
        fault = f"The design's margin, {design.margin:.2g}, is over 20 dB below that of zero forcing."
    if eta is not None:
        if rescaled:
            reach /= np.prod(scale_factors(design.channel, power))
        off_scale = not rescaled and is_off_scale(design.channel, power)
        remedy = f"Try {'rescale=True with the usual η' if off_scale else f'eta={reach / 5:.1g}'}, or method='joint'."
        if not 3e-3 * reach < eta < 0.5 * reach:
            size = "large" if eta >= 0.5 * reach else "small"
            return (
                f"{fault} The likely cause is that η ({eta:.2g}) is too {size} for margins near {reach:.2g}. {remedy}"
            )
        if off_scale:
            return f"{fault} Algorithm 1's step sizes do not suit this channel's gain or power. {remedy}"
    if not separable:
        return f"{fault} The channel cannot separate its K = {len(h)} users: K > N = {h.shape[1]}, or it is singular."
    return (
        f"{fault} The channel is too ill-conditioned{'.' if eta is None else ' for Algorithm 1; try the joint solver.'}"
    )
