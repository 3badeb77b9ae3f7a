"""All that a study warns of: each fault once, with its remedy."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from ..model.design import DesignWarning
from ..progress import warn
from .results import FLAT, GUESSING, LOW_BER, noise_hint, noise_range, received_dbw

if TYPE_CHECKING:
    from .planning import Point, Study
    from .running.collection import Collection

PAPER_ETA = 0.01
SHORT_BLOCK = 4  # slots; docs/studies.md has the measurement
STALLING = 1 / 4  # of a point's trials; Algorithm 1 ends badly on a rare channel at any setting
NOT_FALLING = 0.2  # a curve that stays above this BER has hardly begun to fall
DROWNED = 0.45  # a BER that only noise far above the signal gives
FAINT = 0.002  # of P; a function that takes mW for W sends 0.001
FEW_CHANNELS = 10  # below this, one block for each gives a ragged curve
SMOOTH_TRIALS = 100
LISTED = 4  # points or trials that a warning names

CHANNELS_DO_NOT_REPEAT = (
    "the channel function does not repeat itself, so no later run can share these trials or their "
    "cache; draw all its random numbers from the rng that it is given"
)
SCHEME_DOES_NOT_REPEAT = (
    "{name} gave two designs for one trial, so neither its cached designs nor its workers can be "
    "checked, and its results do not repeat; give it a parameter named rng, and draw its random "
    "numbers from that"
)
CANNOT_BE_SENT = (
    "your function cannot be sent to workers ({cause}), so all trials run in this process"
)
WORKER_DIFFERS = (
    "a worker does not get the same from your function as this process, so its trials run here "
    "instead, more slowly; it may depend on a file, a variable of the environment, a changed "
    "library, or an object that cannot be pickled"
)
NOT_CACHED = (
    "the designs that depend on {name} are not cached: it refers to a {kind!r} object, which "
    "cannot be pickled, so a change inside that would go unseen; pass it plain values instead"
)
CACHE_IS_NEWER = "some cache files are from a newer slpirs; their trials are recomputed"
CACHE_IS_DAMAGED = "the cache file {path} is damaged; its trials are recomputed"
CACHE_IS_UNWRITABLE = (
    "cannot write to the cache in {folder} ({cause}); the run goes on, partly unsaved"
)


class CacheWarning(UserWarning):
    """Part of the cache could not be read or written. The result is not affected.

    A damaged file is renamed to `.damaged`, and its trials are solved again. On a full disk the run
    goes on unsaved. So does a function that cannot be told from another version of itself.

    Examples:
        >>> import warnings, slpirs
        >>> with warnings.catch_warnings(action="error", category=slpirs.CacheWarning):  # to stop
        ...     result = slpirs.simulate(slpirs.Scenario(), "QPSK", "zf", trials=2, jobs=1)
        >>> result.sizes["trial"]
        2
    """


class ShortBlockWarning(UserWarning):
    """A study's QAM blocks are so short that the paper's spacings carry part of the data.

    The paper chooses each user's two spacings for the block's own symbols, and assumes that the
    user knows them. With a few slots they give those symbols away, and the error rates are lower
    than any receiver could have. "ci-zf" and "ci-mmse" share one spacing among all users.

    Examples:
        >>> import warnings, slpirs
        >>> scenario = slpirs.Scenario(block_length=1)
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     result = slpirs.simulate(scenario, "16-QAM", "slp", -60, trials=2, jobs=1)
        >>> caught[0].category.__name__
        'ShortBlockWarning'
    """


# Before the work starts


def warn_of_short_blocks(points: Sequence[Point]) -> None:
    """Warn of QAM on few slots. 4-QAM has no inner points, so its spacings tell nothing."""
    lengths = [
        point.scenario.block_length
        for point in points
        if point.constellation.spaced and point.constellation.order > 4
    ]
    short = sorted({length for length in lengths if length <= SHORT_BLOCK})
    names = [scheme.name for scheme in points[0].schemes if scheme.spec.fits_spacings]
    if short and names:
        warn(
            f"with QAM and T = {_listed(short)}, the spacings of {', '.join(names)} carry part of "
            "the data: they are chosen for the very symbols that they help to decode, so the error "
            "rates are too low for a real receiver; use longer blocks, or 'ci-zf', whose users "
            "share one spacing",
            ShortBlockWarning,
        )


def warn_of_unused_eta(study: Study) -> None:
    """Warn if the study's own η misses a scheme that the caller may have meant it for."""
    if study.eta == PAPER_ETA:
        return
    others = [scheme for scheme in study.schemes if not scheme.spec.runs_algorithm1]
    missed = [scheme.name for scheme in others if "eta" in scheme.open_options()]
    if missed:
        warn(
            f"eta={study.eta:g} goes only to the built-in Algorithm 1, and not to "
            f"{', '.join(missed)}; pass it on with slpirs.Scheme(f, eta=...)"
        )
    elif others == study.schemes and any("eta" in each.spec.unused_options for each in others):
        warn(f"eta={study.eta:g} has no effect, since none of these schemes is Algorithm 1")


# After it


def warn_of_failures(collections: Sequence[Collection], swept: Sequence[Mapping[str, Any]]) -> None:
    """Say where each scheme has no curve, and which of its trials count as guesses.

    `swept` holds {name: value} for each point, which is empty if there is no sweep.
    """
    points = list(zip(map(_place, swept), collections, strict=True))
    for row, scheme in enumerate(collections[0].point.schemes):
        gaps = {place: each.gaps()[row] for place, each in points if row in each.gaps()}
        if gaps:
            reason = next(iter(gaps.values()))
            warn(f"{scheme.name} leaves a gap{_listed(gaps, ';') or ' (NaN)'}: {reason}")

        guessing = [(place, each) for place, each in points if each.guessed(row)]
        if guessing:
            where = [f"{_trials(each.guessed(row))}{place}" for place, each in guessing]
            first = guessing[0][1]
            warn(
                f"{scheme.name} has no design for {_listed(where, '; ')}, of {first.run.trials:,} "
                f"trials: {first.first_failures[row].cause}; each such trial counts as guessing, "
                "with a BER of 1/2, and the result's trial_failed marks it"
            )


def warn_of_designs(collections: Sequence[Collection]) -> None:
    """Warn of schemes that aim at a margin and end without one, and of Algorithm 1 stalling."""
    for row in range(len(collections[0].point.schemes)):
        finished = [each for each in collections if row not in each.gaps()]
        faults = [_no_margin(finished, row), _off_scale(finished, row)]
        if not any(faults):
            faults = [_stalls(finished, row)]
        if any(faults):
            warn(", and ".join(filter(None, faults)) + _remedy(finished, row), DesignWarning)


def _no_margin(collections: Sequence[Collection], row: int) -> str:
    """A design for an estimate, or for one noise level, may give up a symbol on purpose."""
    exact = [each for each in collections if not each.point.csi_error]
    count = sum(each.no_margin[row].sum() for each in exact)
    if not count:
        return ""
    scheme = exact[0].point.schemes[row]
    is_broken = not scheme.built_in and any(_guesses_in_weak_noise(each, row) for each in exact)
    if scheme.depends_on_noise and not is_broken:
        return ""
    total = sum(each.run.trials for each in exact)
    return f"{count} of {total} designs of {scheme.name} have no positive margin"


def _guesses_in_weak_noise(collection: Collection, row: int) -> bool:
    return collection.highest_snr_db() > 0 and collection.lowest_ber(row) > GUESSING


def _off_scale(collections: Sequence[Collection], row: int) -> str:
    for each in collections:
        scheme = each.point.schemes[row]
        is_rescaled = scheme.settings.get("rescale", True)  # the warm start always is
        if scheme.spec.runs_algorithm1 and not is_rescaled and each.off_scale.mean() > 1 / 2:
            return (
                f"{scheme.name} runs 20 dB or more from the paper's gain or power, "
                "which its η and steps need"
            )
    return ""


def _stalls(collections: Sequence[Collection], row: int) -> str:
    if not any(each.stalled[row].mean() > STALLING for each in collections):
        return ""
    count = sum(each.stalled[row].sum() for each in collections)
    total = sum(each.run.trials for each in collections)
    name = collections[0].point.schemes[row].name
    return f"{count} of {total} designs of {name} stall, far below the margin of zero forcing"


def _remedy(collections: Sequence[Collection], row: int) -> str:
    scheme = collections[0].point.schemes[row]
    if not scheme.built_in:
        remedy = "; check that it designs for channel.effective(theta), which conjugates theta"
        if collections[0].point.constellation.spaced:
            remedy += ", and that its spacing is the size at which the symbol 1 is received"
        return remedy
    if not scheme.spec.runs_algorithm1:
        return ""
    faulty = [each for each in collections if (each.no_margin[row] | each.stalled[row]).any()]
    separable = any(c.point.scenario.n_users <= c.point.scenario.n_antennas for c in faulty)
    if scheme.spec.start == "random" and (separable or _off_scale(collections, row)):
        return (
            "; use 'slp-irs-warm', or slpirs.Scheme('slp-irs', rescale=True, restart=True) to keep "
            "the random phases"
        )
    if separable:
        return "; use 'slp-irs-joint', since Algorithm 1 stalls on these channels"
    return ""


def warn_of_faint_signals(collections: Sequence[Collection]) -> None:
    """Warn of a function that leaves nearly all of the power unused."""
    for row, scheme in enumerate(collections[0].point.schemes):
        finished = [each for each in collections if row not in each.gaps()]
        share = max(
            (each.peak_power(row) / each.point.scenario.power for each in finished), default=1
        )
        if not scheme.built_in and share < FAINT:
            warn(
                f"{scheme.name} sends at most {share:.2%} of the power that it may; its argument "
                "power is in mW, and limits the sum of |x|² over the antennas"
            )


def warn_of_other_elements(collections: Sequence[Collection], swept: str) -> None:
    """Warn of schemes whose surface does not follow the swept element, unless they chose theirs."""
    for row, scheme in enumerate(collections[0].point.schemes):
        if scheme.names_its_own(swept):
            continue
        if any(each.other_element[row].any() for each in collections):
            cause = "is ignored by" if scheme.takes(swept) else "is not an option of"
            kind = "ideal" if scheme.is_for_ideal_elements else "the same"
            warn(
                f"{swept} {cause} {scheme.name}, whose elements stay {kind} at every point, "
                "so part of any gap to the other schemes is the hardware's"
            )


def warn_of_few_channels(result: xr.Dataset) -> None:
    """Say what a short list of channels gives, to a caller who left the number of trials open."""
    count = result.attrs.get("channels", math.inf)
    if count == 1:
        warn(
            f"the {result.attrs['trials']} trials draw new symbols on the one channel, so the "
            "intervals cover symbols only, and say nothing of other channels"
        )
    elif count < FEW_CHANNELS:
        trials = count * math.ceil(SMOOTH_TRIALS / count)
        warn(
            f"the curves rest on one block of symbols for each of only {count} channels; "
            f"trials={trials} gives smooth ones, whose intervals then cover symbols only"
        )


def warn_of_missed_curves(result: xr.Dataset) -> None:
    """Warn if the default noise levels show no part of any curve's fall, and other levels would."""
    ber = result["ber"].dropna("scheme")
    least = ber.min("noise_dbw")
    most = ber.max("noise_dbw")
    missed = (least > NOT_FALLING) | (most < LOW_BER) | (most < FLAT * least)
    better = noise_range(result)
    if better is None or not missed.all():
        return
    low, high = result["noise_dbw"].values[[0, -1]]
    if better[0] < low or better[1] > high:
        warn(
            f"the default noise levels, {low:g} to {high:g} dBW, miss every curve: the BER stays "
            f"between {ber.min().item():.2g} and {ber.max().item():.2g}; {noise_hint(result)}"
        )


def warn_of_drowned_curves(result: xr.Dataset) -> None:
    """Warn if every scheme only guesses, because all the caller's levels lie above the signal."""
    signal_dbw = received_dbw(result)
    lowest = float(result["noise_dbw"].min())
    if lowest > signal_dbw and result["ber"].min() > DROWNED:
        warn(
            f"every BER is over {DROWNED}, since the users receive about {signal_dbw:.0f} dBW in "
            f"noise of {lowest:.3g} dBW or more; the levels are noise powers in decibels, and not "
            "SNRs, and 'auto' finds some that suit"
        )


def _place(swept: Mapping[str, Any]) -> str:
    if not swept:
        return ""
    return " at " + ", ".join(f"{name} = {value}" for name, value in swept.items())


def _trials(indices: Sequence[int]) -> str:
    if len(indices) == 1:
        return f"trial {indices[0]}"
    return f"trials {_listed(indices)}"


def _listed(items: Iterable[object], separator: str = ", ") -> str:
    """Return the first few items as text, and the number of the rest."""
    words = [str(item) for item in items]
    text = separator.join(words[:LISTED])
    if len(words) > LISTED:
        text += f" and {len(words) - LISTED:,} more"
    return text
