"""Gaps and crossings, against a link whose BER has a closed form."""

import numpy as np
import pytest
from scipy.stats import norm

import slpirs
from slpirs.plotting.gaps import plot_crossings, plot_gaps

BPSK_SNR_DB = 10 * np.log10(norm.isf(1e-3) ** 2 / 2)  # at which its BER is 1e-3


def sending(share):
    def scheme(channel, symbols, constellation, power):
        return np.sqrt(share * power) * symbols, None

    return scheme


@pytest.fixture(scope="module")
def link():
    schemes = {"full": sending(1), "half": sending(0.5), "faint": sending(1e-6)}
    noise = np.arange(-15, 0)
    return slpirs.simulate(slpirs.Channel([[1]]), "BPSK", schemes, noise, 3, jobs=1, power_dbm=30)


def texts(axis):
    return [label.get_text() for label in axis.get_yticklabels()]


@pytest.mark.filterwarnings("ignore:faint sends at most")
def test_half_the_power_is_3_db_behind(link):
    (panel,) = plot_gaps(link, "full", ["half", "faint"]).axes
    assert panel.lines[0].get_xdata()[0] == pytest.approx(10 * np.log10(2), abs=0.01)
    assert texts(panel) == ["over half", "over faint"]
    assert texts(panel.child_axes[0]) == ["+3.01 [+3.01, +3.01]", "no crossing at these levels"]


def test_each_result_lists_the_rivals_that_it_holds(link):
    results = {"A": link, "B": link.sel(scheme=["full", "half"])}
    (panel,) = plot_gaps(results, "full", ["half", "faint"]).axes
    assert texts(panel) == ["A", "over half", "over faint", "B", "over half"]
    assert texts(plot_gaps(results, "full", ["half"]).axes[0]) == ["A", "B"]


def test_crossings_are_drawn_beside_their_references(link):
    (panel,) = plot_crossings(link, 1e-3, {"half": -10}).axes
    assert panel.lines[0].get_xdata()[0] == pytest.approx(-BPSK_SNR_DB, abs=0.01)
    np.testing.assert_equal(panel.lines[-1].get_xdata(), [np.nan, -10, np.nan])


def test_a_bad_request_is_not_drawn_as_a_missing_crossing(link, swept):
    with pytest.raises(ValueError, match="unknown rival 'halve'"):
        plot_gaps(link, "full", ["halve"])
    with pytest.raises(ValueError, match="ber"):
        plot_gaps(link, "full", ["half"], ber=2)
    with pytest.raises(ValueError, match="each value of n_users"):
        plot_crossings(swept)
