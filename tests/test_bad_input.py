import numpy as np
import pytest

import slpirs
from slpirs import Channel, Scenario, Scheme, simulate, solve

from .helpers import QAM16, SMALL, block

channel, symbols, _, _ = given = block()
ones = np.ones

BAD_VALUES = {
    "direct must be finite.*NaN": lambda: Channel([[1, np.nan]]),
    "bs_to_irs would fit transposed|shapes must be": lambda: Channel(ones((2, 3)), ones((3, 4)), ones((2, 4))),
    "user 1 has an all-zero channel": lambda: Channel([[1, 1], [0, 0]]),
    "direct link of user 0 is blocked": lambda: slpirs.precode(Channel(None, [[1]], [[1]]), [[1]], "bpsk", 1),
    r"shape \(K, T\) with K = 8": lambda: solve(channel, symbols.T, QAM16, 1),
    "normalised to unit power": lambda: solve(channel, symbols / np.sqrt(10), QAM16, 1),
    "not on the 8-PSK": lambda: solve(channel, symbols, "8psk", 1),
    "power must be positive.*looks like dB": lambda: solve(channel, symbols, QAM16, -20),
    "noise_power must be positive.*looks like dB": lambda: solve(*given).ber([-55, -50]),
    "eta must be positive": lambda: solve(*given, eta=0),
    "eta must be positive, got -1": lambda: simulate(SMALL, QAM16, eta=-1),
    "unknown method.*joint, paper": lambda: solve(*given, method="apg"),
    "theta0 must lie on the unit circle.*exp": lambda: solve(*given, theta0=np.arange(32.0)),
    r"theta must have shape \(M,\)": lambda: slpirs.precode(*given, ones(3)),
    "need method='joint'": lambda: solve(*given, method="paper", phase_bits=2),
    "needs K ≤ N, got K = 9": lambda: simulate(Scenario(n_users=9), QAM16),
    "channel is singular": lambda: slpirs.zero_forcing(Channel(ones((2, 2))), [[1], [1]], "bpsk", 1),
    "unknown scheme 'mmse'.*zf, slp, olb-irs": lambda: simulate(SMALL, QAM16, ["mmse"]),
    "unknown option of slp-irs 'etta'.* eta": lambda: Scheme("slp-irs", etta=1),
    "share a name": lambda: simulate(SMALL, QAM16, ["zf", "zf"]),
    "unknown constellation": lambda: simulate(SMALL, "16apsk"),
    "order of QAM must be one of": lambda: slpirs.QAM(32),
    "noise_dbw must be finite": lambda: simulate(SMALL, QAM16, noise_dbw=[np.nan]),
    "csi_error.*looks like dB": lambda: simulate(SMALL, QAM16, csi_error=-20),
    "cache: cannot write": lambda: simulate(SMALL, QAM16, cache=f"{__file__}/cache"),
    "n_elements is 1,000,000,000, past the limit": lambda: Scenario(n_elements=10**9),
    "trials is .* past the limit": lambda: simulate(SMALL, QAM16, trials=10**12),
    "symbols is .* past the limit": lambda: QAM16.draw(np.random.default_rng(0), (10**6, 10**6)),
    "past the limit of 20,000,000": lambda: Channel(np.broadcast_to(1.0, (10**6, 10**6))),
    "rician_bs_irs must lie between 0 and 1": lambda: Scenario(rician_bs_irs=3),
}
BAD_KINDS = {
    "unknown Scenario parameter 'M'.*n_elements": lambda: Scenario(M=3),
    "'etta'.*valid ones are .*eta": lambda: solve(*given, etta=1),
    "'trails'.*valid ones are .*trials": lambda: simulate(SMALL, QAM16, trails=1),
    "channel must be a slpirs.Channel": lambda: solve(channel.direct, symbols, QAM16, 1),
    "trials must be a whole number": lambda: simulate(SMALL, QAM16, trials=2.5),
    "rng must be a generator": lambda: SMALL.draw_channel(0),
    r"callable as f\(channel": lambda: Scheme(lambda channel: None),
}


@pytest.mark.parametrize("message", [*BAD_VALUES, *BAD_KINDS])
def test_the_error_names_the_cause(message):
    with pytest.raises(ValueError if message in BAD_VALUES else TypeError, match=message):
        (BAD_VALUES | BAD_KINDS)[message]()
