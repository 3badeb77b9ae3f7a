import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize

import slpirs
from benchmarks.references import convex_program, relaxed_beamforming, worst_sinr

from .helpers import BOTH, POWER, PSK8, QAM16, block, db, gaussian, phases


@pytest.mark.parametrize("constellation", [*BOTH, slpirs.QAM(4), slpirs.QAM(256), slpirs.PSK(2)], ids=str)
@pytest.mark.parametrize("rule", ["slot", "average"])
def test_precode_matches_cvxpy(constellation, rule):
    given = block(constellation)
    program, h, _, _ = convex_program((8, 8), given[1], constellation, POWER, power_rule=rule)
    h.value = given[0].effective(phases(32))
    design = slpirs.precode(*given, theta=phases(32), power_rule=rule)
    assert design.margin == pytest.approx(-program.solve("CLARABEL"), rel=1e-4)
    assert design.status == "optimal" and design.used_power(rule) <= POWER * (1 + 1e-12)


def test_precode_without_phases_ignores_the_surface():
    channel, *rest = block()
    assert slpirs.precode(channel, *rest).margin == pytest.approx(slpirs.precode(channel.without_irs(), *rest).margin)


def test_zero_forcing_has_the_textbook_gain():
    channel, symbols, _, _ = given = block()
    gain = np.sqrt(POWER / 10 / np.trace(np.linalg.inv(channel.direct @ channel.direct.conj().T)).real)
    design = slpirs.zero_forcing(*given)
    assert np.allclose(design.received, gain * symbols) and design.margin == pytest.approx(gain)
    for rule in ("slot", "average", "expected"):
        assert slpirs.zero_forcing(*given, power_rule=rule).used_power(rule) == pytest.approx(POWER)


def test_linear_design_turns_beams_to_face_their_users():
    given = block()
    design = slpirs.linear_design(*given, 5 * np.linalg.inv(given[0].direct) * phases(8))
    assert np.allclose(design.x, slpirs.zero_forcing(*given).x)


def test_scipy_cannot_lower_the_trace_further():
    channel = block()[0]

    def log_trace(angles):
        return np.log(np.linalg.norm(np.linalg.inv(channel.effective(np.exp(1j * angles)))) ** 2)

    angles = np.angle(slpirs.trace_phases(channel))
    assert log_trace(angles) - minimize(log_trace, angles).fun < 1e-4


@pytest.mark.parametrize(("users", "noise"), [(3, 1e-3), (3, 10.0), (5, 1e-2)])
def test_no_beams_reach_a_higher_sinr_for_fixed_phases(users, noise):
    given = block(PSK8, n_antennas=3, n_users=users, n_elements=4)
    design = slpirs.optimal_beamforming(*given, noise, theta0=phases(4), rounds=0)
    h, sinr = given[0].effective(phases(4)) / np.sqrt(noise), worst_sinr(design, noise)
    w = cp.Variable((3, users), complex=True)
    cones = [cp.norm(cp.hstack([h[k] @ w, 1])) <= np.sqrt(1 + 1 / sinr) * cp.real(h[k] @ w[:, k]) for k in range(users)]
    assert cp.Problem(cp.Minimize(cp.norm(w, "fro")), cones).solve("CLARABEL") ** 2 == pytest.approx(POWER, rel=1e-3)
    assert design.used_power("expected") == pytest.approx(POWER)


def test_one_user_gets_all_paths_in_phase():
    channel = slpirs.Channel(*(gaussian(np.random.default_rng(n), *s) for n, s in enumerate([(1, 1), (6, 1), (1, 6)])))
    best = abs(channel.direct[0, 0]) + np.sum(abs(channel.irs_to_user[0] * channel.bs_to_irs[:, 0]))
    given = channel, [[1, 1j]], PSK8, 1.0
    assert worst_sinr(slpirs.optimal_beamforming(*given, 1.0), 1.0) == pytest.approx(best**2, rel=1e-4)
    assert slpirs.solve(*given).margin == pytest.approx(best, rel=1e-4)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_phase_step_is_no_weaker_than_semidefinite_relaxation():
    leads = []
    for index in range(3):
        given, noise = block(QAM16, index, n_antennas=3, n_users=3, n_elements=5), 3e-3
        ours = slpirs.optimal_beamforming(*given, noise, theta0=phases(5), rounds=4)
        relaxed = relaxed_beamforming(*given, noise, phases(5), np.random.default_rng(0), rounds=4)
        assert worst_sinr(ours, noise) == pytest.approx(-ours.history[-1], rel=1e-4)
        leads.append(db(worst_sinr(ours, noise) / worst_sinr(relaxed, noise)) / 2)
    assert min(leads) > -0.05
