from dataclasses import replace

import numpy as np
import pytest

import slpirs

from .helpers import block, phases


def test_both_forms_of_equation_1_agree():
    channel, theta = block(n_antennas=3, n_users=2, n_elements=5)[0], phases(5)
    for i, row in enumerate(channel.effective(theta)):
        cascade = channel.bs_to_irs.conj().T @ np.diag(channel.irs_to_user[i].conj())
        assert np.allclose(row, (cascade @ theta + channel.direct[i].conj()).conj())


def test_statistics_follow_the_model():
    scenario, rng = slpirs.Scenario(user_radius=0), np.random.default_rng(0)
    channels = [scenario.draw_channel(rng) for _ in range(500)]
    for link, distance, exponent, beta in [
        ("direct", np.hypot(40, 20), 2.8, 0),
        ("irs_to_user", np.hypot(10, 20), 2.8, 0),
        ("bs_to_irs", 50, 2.2, 0.6),
    ]:
        entries = np.array([getattr(channel, link) for channel in channels]) / np.sqrt(100 * distance**-exponent)
        scatter = entries - beta * (1 + 1j) / np.sqrt(2)
        assert abs(scatter.mean()) < 0.015
        assert np.mean(abs(scatter) ** 2) == pytest.approx(1 - beta**2, rel=0.02)
        assert np.mean(abs(scatter) ** 4) == pytest.approx(2 * (1 - beta**2) ** 2, rel=0.05)
        assert abs(np.mean(scatter**2)) < 0.02 and abs(np.mean(scatter[:, 0] * scatter[:, 1].conj())) < 0.05


def test_users_stand_on_the_circle_or_fill_the_disc():
    scenario = slpirs.Scenario(n_users=2000)
    on, inside = (
        np.linalg.norm(s.draw_users(np.random.default_rng(0)) - (40, 20), axis=1)
        for s in (scenario, replace(scenario, user_layout="disc"))
    )
    assert np.allclose(on, 10) and inside.max() <= 10 and np.mean(inside < 5) == pytest.approx(0.25, abs=0.03)


def test_a_larger_surface_extends_the_smaller():
    small, large = (slpirs.draw_trial(slpirs.Scenario(n_elements=m), "16qam", 3, 5) for m in (8, 64))
    assert np.array_equal(small.channel.direct, large.channel.direct) and np.array_equal(small.symbols, large.symbols)
    assert np.array_equal(small.channel.bs_to_irs, large.channel.bs_to_irs[:8])
    assert np.array_equal(small.channel.irs_to_user, large.channel.irs_to_user[:, :8])
    assert np.array_equal(small.theta0, large.theta0[:8])


def test_an_estimate_has_the_stated_error():
    channel = block(n_antennas=64, n_users=64, n_elements=64)[0]
    estimate = channel.estimate(np.random.default_rng(0), 0.01)
    for link in ("direct", "bs_to_irs", "irs_to_user"):
        true = getattr(channel, link)
        assert np.sum(abs(getattr(estimate, link) - true) ** 2) / np.sum(abs(true) ** 2) == pytest.approx(0.01, rel=0.1)


def test_units():
    assert slpirs.Scenario().power == pytest.approx(100) and slpirs.dbw_to_mw(-55) == pytest.approx(10**-2.5)
