import numpy as np
import pytest

import slpirs
from slpirs.solvers.uncertainty import posterior

from .helpers import gaussian, phases


@pytest.mark.parametrize(("error", "direct"), [(0.01, 1.0), (0.5, 1.0), (0.1, 0.0)])
def test_the_disturbance_has_the_variance_of_sampled_channel_errors(error, direct):
    rng, (k, n, m) = np.random.default_rng(0), (2, 24, 40)
    x, theta, gains = gaussian(rng, n), phases(m), np.array([[1.0], [3.0]])
    seen, predicted = [], []
    for _ in range(1500):
        true = slpirs.Channel(
            direct * gains * gaussian(rng, k, n), gaussian(rng, m, n), gaussian(rng, k, m) / gains / 5
        )
        mean, per_signal, per_incident = posterior(true.estimate(rng, error), error)
        seen.append(np.abs((true.effective(theta) - mean.effective(theta)) @ x) ** 2)
        predicted.append(per_signal * np.linalg.norm(x) ** 2 + per_incident * np.linalg.norm(mean.bs_to_irs @ x) ** 2)
    assert np.mean(seen, axis=0) == pytest.approx(np.mean(predicted, axis=0), rel=0.08)
