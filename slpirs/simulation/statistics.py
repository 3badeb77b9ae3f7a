"""95% intervals over trials, and distances between BER curves."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import gammaincinv, stdtrit

from ..model import checks
from ..model.checks import RealArray

RESAMPLES = 1000


class Estimate(NamedTuple):
    """A value with its 95% interval."""

    value: float
    low: float
    high: float

    def __format__(self, spec: str) -> str:
        return "{1:{0}} [{2:{0}}, {3:{0}}]".format(spec or ".3g", *self)


def rate_interval(rates: RealArray) -> tuple[RealArray, RealArray]:
    """Return a 95% interval for the mean of error rates, whose trials lie on the last axis.

    A few bad channels carry most of a low BER, so the mean is skewed and a normal interval fails. This one is
    the Bayesian bootstrap's, in the closed form of a gamma distribution with the same mean and variance. One
    trial is added to stand for what was not seen: a zero for the lower end, twice the worst for the upper.
    """
    n, worst = rates.shape[-1], rates.max(axis=-1)
    if n == 1:
        return np.zeros_like(worst), np.ones_like(worst)
    unit = np.where(worst > 0, worst, 1.0)  # so that squares do not underflow
    scaled = rates / unit[..., None]
    sums, squares = scaled.sum(axis=-1), np.einsum("...i,...i", scaled, scaled)

    def end(added: float, level: float) -> RealArray:
        mean = np.maximum(sums + added, 1e-9) / (n + 1)
        variance = np.maximum((squares + added**2) / (n + 1) - mean**2, 1e-30) / (n + 2)
        return np.minimum(gammaincinv(mean**2 / variance, level) * variance / mean * worst, 1)

    return end(0, 0.025), end(2, 0.975)


def mean_interval(values: RealArray) -> tuple[RealArray, RealArray, RealArray]:
    """Return the mean over the last axis and Student's 95% interval, for values without heavy tails."""
    n, mean = values.shape[-1], values.mean(axis=-1)
    half = stdtrit(n - 1, 0.975) * values.std(axis=-1, ddof=1) / np.sqrt(n) if n > 1 else np.inf
    return mean, mean - half, mean + half


def crossings(curves: RealArray, noise_dbw: RealArray, ber: float) -> RealArray:
    """Return where each curve last rises through `ber`, or ∓inf if that is off the grid.

    log(−log BER) is interpolated, because for a Gaussian tail it is nearly linear in dB.
    """
    heights = -np.log(-np.log(np.clip(curves, 1e-300, 1 - 1e-12))) + np.log(-np.log(ber))
    below, rows = heights <= 0, np.arange(len(curves))
    left = np.minimum(len(noise_dbw) - 1 - below[:, ::-1].argmax(axis=1), len(noise_dbw) - 2)
    rise = np.maximum(heights[rows, left + 1] - heights[rows, left], 1e-300)
    inside = noise_dbw[left] - heights[rows, left] / rise * np.diff(noise_dbw)[left]
    return np.where(heights[:, -1] < 0, np.inf, np.where(below.any(axis=1), inside, -np.inf))


def _resampled_crossings(result: xr.Dataset, scheme: str, ber: float, seed: int) -> RealArray:
    """Return the measured crossing, then those of the resamples. Equal seeds resample the same trials."""
    checks.instance("result", result, xr.Dataset, "a result of slpirs.simulate")
    checks.choice("scheme", scheme, result["scheme"].values.tolist())
    checks.real("ber", checks.positive("ber", ber), 0, 0.5)
    rates = result["trial_ber"].sel(scheme=scheme).sortby("noise_dbw").transpose("noise_dbw", "trial")
    values, noise, rng = rates.values, rates["noise_dbw"].values, np.random.default_rng(checks.integer("seed", seed, 0))
    n, mean = values.shape[1], values.mean(axis=1)
    if len(noise) < 2 or not np.isfinite(crossings(mean[None], noise, ber)[0]):
        raise ValueError(
            f"the BER of {scheme} runs from {mean[0]:.2g} to {mean[-1]:.2g} over {noise[0]:g} to {noise[-1]:g} dBW, "
            f"so it does not cross {ber:g}; widen noise_dbw"
        )
    resamples = (values @ np.bincount(rng.integers(n, size=n), minlength=n) / n for _ in range(RESAMPLES))
    return crossings(np.array([mean, *resamples]), noise, ber)


def _estimate(values: RealArray, trials: int) -> Estimate:
    if trials < 2:
        return Estimate(float(values[0]), -np.inf, np.inf)
    low = np.quantile(np.where(np.isnan(values), -np.inf, values), 0.025, method="lower")
    high = np.quantile(np.where(np.isnan(values), np.inf, values), 0.975, method="higher")
    return Estimate(float(values[0]), float(low), float(high))


def noise_at_ber(result: xr.Dataset, scheme: str, ber: float = 1e-3, *, seed: int = 0) -> Estimate:
    """Return the noise power in dBW at which a scheme's BER reaches `ber`. Higher is better."""
    return _estimate(_resampled_crossings(result, scheme, ber, seed), result.sizes["trial"])


def gap_db(result: xr.Dataset, scheme: str, baseline: str, ber: float = 1e-3, *, seed: int = 0) -> Estimate:
    """Return how many dB more noise `scheme` bears than `baseline` at this BER, by a paired bootstrap."""
    ahead, behind = (_resampled_crossings(result, name, ber, seed) for name in (scheme, baseline))
    with np.errstate(invalid="ignore"):  # both off the grid: the interval is open on both sides
        return _estimate(ahead - behind, result.sizes["trial"])
