import numba
import numpy as np
import pytest

from slpirs.kernels import algebra, elementary, joint
from slpirs.kernels.margins import make_margins
from slpirs.kernels.simd import load, store
from slpirs.solvers.scaled import ScaledChannel

from .helpers import BOTH, block, gaussian, numeric_gradient


def test_polynomials_match_the_c_library():
    @numba.njit
    def evaluate(x, out):
        for i in range(0, len(x), 8):
            cos, sin = elementary.cos_sin(load(x, i))
            store(out, (0, i), cos)
            store(out, (1, i), sin)
            store(out, (2, i), elementary.exp2(load(x, i)))

    x, out = np.linspace(-140, 140, 8000), np.zeros((3, 8000))
    evaluate(x, out)
    assert np.allclose(out[:2], [np.cos(x), np.sin(x)], rtol=0, atol=1e-13)
    assert np.allclose(out[2], np.exp2(x), rtol=1e-14, atol=0)


@numba.njit
def inverse_gram(a, out):
    algebra.multiply_adjoint(out, a, a)
    algebra.invert(out)


@pytest.mark.parametrize("size", [1, 7, 8, 19])
def test_inverse_matches_numpy(size):
    a, out = gaussian(np.random.default_rng(0), size + 2, size), algebra.zeros(2, size, size)
    inverse_gram(algebra.pack(a), out)
    assert np.allclose(algebra.unpack(out, size), np.linalg.inv(a.conj().T @ a))


@numba.njit
def lagrangian(s, m, p, v, average):
    return joint.lagrangian(s, m, p, v, 0.3, 20.0, 0.7, 0.5, average, np.bool_(True))


@pytest.mark.parametrize("constellation", BOTH, ids=str)
@pytest.mark.parametrize("average", [False, True])
def test_the_joint_gradient_matches_finite_differences(constellation, average):
    channel, symbols, _, _ = block(constellation, n_antennas=3, n_users=4, n_elements=5, block_length=3)
    margins, rng = make_margins(constellation.regions(symbols)), np.random.default_rng(0)
    phases, v = joint.make_state(margins, 3, 4, 5)
    phases.angles[..., :5], v.spacing[..., :4] = rng.random((2, 1, 5)), rng.random((2, 1, 4))
    v.offsets[..., :4], v.targets[:], v.slots[0] = rng.standard_normal((2, 3, 4)), 1, [0.2, 0.3, 0.5]
    surface, start = ScaledChannel(channel).surface, phases.descent.point.copy()

    def value(point):
        phases.descent.point[:] = point
        return lagrangian(surface, margins, phases, v, average)

    expected = numeric_gradient(value, start)
    value(start)
    assert np.allclose(phases.descent.gradient[start != 0], expected[start != 0], atol=1e-6)
