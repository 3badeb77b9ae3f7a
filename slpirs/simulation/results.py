"""Reading a finished result: what its schemes are, and which noise levels suit its curves."""

import json
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..model.constellation import as_constellation

LOW_BER = 1e-5  # a whole curve runs from here
HIGH_BER = 0.12  # to here
FLAT = 1.02  # a curve is on its floor if it falls by less than this factor,
GUESSING = 0.3  # and lies below this BER
STEP = 2.5  # dB between round noise levels
SAMPLE = 1000  # trials that a hint looks at
# Noise in dB over a margin's square, for error rates of under 1e-7 and of about 0.1 or more.
NOISE_OVER_MARGIN = np.array([-12, 7])
# The same over the received power, for when no design has a margin.
NOISE_OVER_SIGNAL = np.array([-50, 0])


class SchemeDescription(NamedTuple):
    """What a legend should say of one scheme in a result."""

    label: str
    drawn_as: str  # the built-in scheme whose colour and marker it takes, or "" for none
    note: str = ""  # why its curve is not like for like, such as "ideal elements"


def describe_schemes(result: xr.Dataset) -> dict[str, SchemeDescription]:
    """Return a description of each scheme in a result, or in any part of one.

    Examples:
        >>> import slpirs
        >>> scheme = slpirs.Scheme("slp-irs", method="joint")
        >>> result = slpirs.simulate(slpirs.Scenario(), "QPSK", scheme, -40, trials=1, jobs=1)
        >>> describe_schemes(result)["slp-irs"]
        SchemeDescription(label='SLP-IRS, joint', drawn_as='slp-irs-joint', note='')
    """
    stored = json.loads(result["scheme"].attrs.get("descriptions", "{}"))
    descriptions = {}
    for name in result["scheme"].values.ravel().tolist():
        if name in stored:
            description = SchemeDescription(**stored[name])
        else:
            description = _usual_description(name, str(result.attrs.get("schemes", "")))
        notes = filter(None, [description.note, _failure_note(result, name)])
        descriptions[name] = description._replace(note="; ".join(notes))
    return descriptions


def scheme_attrs(descriptions: Mapping[str, SchemeDescription]) -> dict[str, str]:
    """Return the attributes of a result's `scheme` axis: what the names alone do not tell."""
    unusual = {
        name: description._asdict()
        for name, description in descriptions.items()
        if description != _usual_description(name)
    }
    if not unusual:
        return {}
    return {"descriptions": json.dumps(unusual)}


def _usual_description(name: str, schemes: str = "") -> SchemeDescription:
    """Describe a scheme by its name, unless the text of the study's `schemes` contradicts that."""
    from .built_in import BUILT_IN, scheme_that_runs  # only here, since the solvers need Numba

    if name not in BUILT_IN:
        return SchemeDescription(str(name), drawn_as="")
    runs = name
    entry = re.search(rf"Scheme\('([^']*)', name='{name}'(?:[^()]*, method='(\w+)')?", schemes)
    if entry:
        runs = scheme_that_runs(entry[1], method=entry[2])
        if name not in (entry[1], runs):
            return SchemeDescription(name, drawn_as="")
    return SchemeDescription(BUILT_IN[runs].label, drawn_as=runs)


def _failure_note(result: xr.Dataset, name: str) -> str:
    if "trial_failed" not in result:
        return ""
    failed = result["trial_failed"].where(result["scheme"] == name)
    if not failed.sum():
        return ""
    return f"{int(failed.sum()):,} of {int(failed.count()):,} trials failed"


def covers_symbols_only(result: xr.Dataset) -> bool:
    """Return whether the trials reuse a list of channels, so that no interval speaks of others."""
    return bool(result.attrs.get("channels", np.inf) < result.attrs.get("trials", 0))


def noise_range(result: xr.Dataset) -> tuple[float, float] | None:
    """Return round levels in dBW between which the curves fall, if the result tells."""
    margins = np.zeros(0)
    if "margin" in result:
        margins = result["margin"].head(trial=SAMPLE).values
    distances = margins[margins > 0]  # to the nearest decision boundary, in √mW

    try:
        if distances.size:
            constellation = as_constellation(np.asarray(_setting(result, "constellation")).item())
            if not constellation.spaced:
                distances = distances * np.sin(np.pi / constellation.order)
            ends = 20 * np.log10(np.quantile(distances, [0.02, 0.9])) - 30 + NOISE_OVER_MARGIN
        else:
            ends = received_dbw(result) + NOISE_OVER_SIGNAL
    except KeyError:  # the caller's arithmetic dropped the settings
        return None
    return STEP * np.floor(ends[0] / STEP), STEP * np.ceil(ends[1] / STEP)


def received_dbw(result: xr.Dataset) -> float:
    """Return the users' mean received power at random phases; of a sweep, at its best point."""
    return float((_setting(result, "power_dbm") - 30 + result["channel_gain_db"]).max())


def _setting(result: xr.Dataset, name: str) -> Any:
    """Return a setting that is fixed, or else its swept values."""
    if name in result.attrs:
        return result.attrs[name]
    return result[name]


def noise_hint(result: xr.Dataset) -> str:
    """Return the remedy for noise levels that miss a curve."""
    levels = noise_range(result)
    if levels is None:
        return "use noise_dbw='auto'"
    return f"use about {levels[0]:g} to {levels[1]:g} dBW, or noise_dbw='auto'"
