"""A channel in units where the weakest user's gain is 1, laid out for the kernels."""

import numpy as np

from ..kernels.algebra import pad
from ..kernels.surface import make_surface
from ..model.channel import Channel
from ..model.checks import ComplexArray, RealArray

RIDGE = 1e-3  # keeps (H Hᴴ + ridge·I)⁻¹ finite in these units, whatever the rank of H


class ScaledChannel:
    """The kernels' `surface`, and the amplitude `gain` that was divided out of it."""

    def __init__(self, channel: Channel) -> None:
        self.n_users, self.n_elements = channel.n_users, channel.n_elements
        self.gain = float(channel.user_gains.min())
        incident = np.abs(channel.bs_to_irs).max(initial=0) or 1.0
        links = channel.direct / self.gain, channel.bs_to_irs / incident, channel.irs_to_user * (incident / self.gain)
        self.surface = make_surface(*map(_shortened, links))


def _shortened(link: ComplexArray) -> ComplexArray:
    """Keep 30 bits of each entry.

    A descent on a non-convex problem can magnify a change in the last bit into another local optimum.
    Without those bits, a rescaled channel gets the very same descent.
    """
    mantissa, exponent = np.frexp(link.view(np.float64))
    return np.ldexp(np.rint(mantissa * 2.0**30), exponent - 30).view(np.complex128)


def angles_of(theta: ComplexArray) -> RealArray:
    """Return the kernels' (2, 1, M) phases and tilts, with θ = cos(tilt) exp(j phase)."""
    size = np.abs(theta)
    return pad(np.stack([np.angle(theta), np.arccos(np.where(size > 1 - 1e-9, 1, size))])[:, None])
