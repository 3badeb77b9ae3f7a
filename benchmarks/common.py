"""What the benchmarks share."""

import time

import numpy as np

import slpirs

CONSTELLATIONS = slpirs.QAM(16), slpirs.PSK(8)
SEED = 2026  # not used to choose any solver's constants


def problem(constellation, index, **scenario):
    """Return the four leading arguments of `solve`, and starting phases."""
    setting = slpirs.Scenario(**scenario)
    channel, symbols, theta0 = slpirs.draw_trial(setting, constellation, SEED, index)
    return (channel, symbols, constellation, setting.power), theta0


def timed(function, *args, **options):
    """Return the seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = function(*args, **options)
    return time.perf_counter() - start, result


def db(ratio):
    """Return a ratio of margins in decibels."""
    return 20 * np.log10(ratio)
