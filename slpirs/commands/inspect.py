"""`slpirs inspect`: what a file holds, and the likely readings of it as channels.

Each choice of arrays for the links gets points for what speaks against it: the reading's own
penalty, a real array where the file has complex ones, and a name such as W or sinr. A usual name
takes a point off. Only the choices with the fewest points are shown.
"""

import itertools
import re
import textwrap
from collections.abc import Iterator
from typing import NamedTuple

from ..files import cascade
from ..files.links import (
    PARTS,
    SIDE_BY_SIDE,
    Link,
    LinkName,
    Reading,
    all_readings,
    changed_arguments,
    imaginary_names,
)
from ..files.sources import Contents, Source
from ..files.variables import Variable

_LISTED = 200  # arrays in the table
_TRIED = 7  # arrays that are tried as links
_SHOWN = 3  # readings with a surface, and without
_MAX_CASCADE = 10_000_000  # entries that are read to tell a cascade by its rank

_MOST_SURFACE_POINTS = 2  # beyond which a surface is taken for a coincidence of shapes
_OTHER_NAME_POINTS = 3
_NO_DIRECT_POINTS = 1
_REAL_DIRECT_POINTS = 2
_REAL_SURFACE_POINTS = 4

_USUAL_NAMES = {
    "direct": re.compile(r"(^|[h_.])d|direct|b\w?_?u", re.IGNORECASE),
    "irs_to_user": re.compile(r"h_?r|_r|[ir]_?u|user|backward", re.IGNORECASE),
    "bs_to_irs": re.compile(r"(^|\.)g|b\w?_?[ir]|forward", re.IGNORECASE),
    "cascaded": re.compile(r"casc|total", re.IGNORECASE),
}
_ONLY_CHANNEL_NAME = re.compile(r"(^|\.)(h|chan)[^.]*$", re.IGNORECASE)
_OTHER_NAME = re.compile(
    r"(^|\.)([wv](?![a-z]{2})|si?nr|(sum_?)?rate|noise|power|sigma|theta|phi|phase|beam|precod"
    r"|weight|pos|loc|dist|angle|path_?loss)[^.]*$",
    re.IGNORECASE,
)


class Suggestion(NamedTuple):
    """Arrays for some of the links, how to read them, and the points against that."""

    links: dict[str, Link]
    reading: Reading
    points: int = 0

    def __str__(self) -> str:
        arguments: dict[str, LinkName | int] = {}
        for role, link in self.links.items():
            arguments[role] = link.name
        arguments |= changed_arguments(self.links, self.reading, trial_axis=-1)
        flags = [f'--{name.replace("_", "-")} "{value}"' for name, value in arguments.items()]
        return f"{self.reading}:  {' '.join(flags)}"


def describe(source: Source) -> str:
    """Return a table of a source's arrays, and its likely readings as flags of `slpirs study`."""
    contents = Contents(source)
    groups = contents.grouped()
    if not groups:
        return f"{contents.label} holds nothing."
    lines = [f"{contents.label} holds:", *_table(groups), ""]
    suggestions = suggest(contents)
    if not suggestions:
        lines.append("No array fits as a link. Reshape them in Python, after slpirs.read_arrays.")
        return "\n".join(lines)
    lines.append(
        "Readings that fit, the likeliest first (N antennas, K users, M elements, R trials):"
    )
    lines += [f"  {suggestion}" for suggestion in suggestions]
    lines += [
        "",
        "Shapes cannot tell which array is which, whether to conjugate (' does, .' does not), or",
        "the order of two axes of equal length. Check against the code that wrote the file.",
    ]
    if suggestions[0].reading.sizes["R"] == 1:
        lines += textwrap.wrap(f"{SIDE_BY_SIDE}.", width=90)
    return "\n".join(lines)


def _table(groups: dict[str, list[Variable]]) -> list[str]:
    """Return a line for each name, with the complex arrays first."""
    names = sorted(groups, key=lambda name: groups[name][0].kind != "complex")[:_LISTED]
    shapes = {name: " x ".join(map(str, groups[name][0].shape)) for name in names}
    name_width = max(map(len, names))
    shape_width = max(map(len, shapes.values()))
    lines = []
    for name in names:
        first = groups[name][0]
        kind = first.fault or first.kind
        if len(groups[name]) > 1:
            kind += f", {len(groups[name])} of them"
        lines.append(f"  {name:{name_width}}  {shapes[name]:{shape_width}}  {kind}")
    if len(groups) > _LISTED:
        lines.append(f"  and {len(groups) - _LISTED} more")
    return lines


def suggest(contents: Contents) -> list[Suggestion]:
    """Return the likely readings, the likeliest first. One has no surface, if any array fits so."""
    candidates = _candidates(contents)
    with_surface = _with_surface(candidates)
    direct_only = _direct_only(candidates)
    if not with_surface:
        cascades = _cascades(candidates)
        if cascades:
            return cascades + direct_only[:1]
        return direct_only

    best = with_surface[0]
    used = [link.name for link in best.links.values()]
    cascades = _cascades([link for link in candidates if link.name not in used])
    if direct_only and _looks_like_the_only_channel(direct_only[0], best):
        return direct_only + with_surface + cascades
    if "direct" in best.links:
        return [*with_surface, *cascades, _without_surface(best)]
    return with_surface + cascades + direct_only[:1]


def _candidates(contents: Contents) -> list[Link]:
    """Return the arrays most like links, with each real part joined to its imaginary part."""
    links = {}
    for name, variables in contents.grouped().items():
        if all(variable.numeric and variable.size > 1 for variable in variables):
            links[name] = Link(LinkName(name), variables)

    for name, link in list(links.items()):
        for imaginary in imaginary_names(name):
            if name in links and imaginary in links and link.pairs_with(links[imaginary]):
                links[name] = contents.link("direct", LinkName(name, imaginary=imaginary))
                del links[imaginary]
                break

    # A real vector is far more often a list of settings or results than a channel.
    candidates = [link for link in links.values() if not _is_real_vector(link)]
    return sorted(candidates or links.values(), key=_rank_as_link)[:_TRIED]


def _is_real_vector(link: Link) -> bool:
    long_axes = [length for length in link.shape if length > 1]
    return link.stored_as_real and len(long_axes) == 1 and len(link.variables) == 1


def _rank_as_link(link: Link) -> tuple[bool, bool, bool, int]:
    """Return a key that sorts complex arrays first, then by their names, then large ones first."""
    has_usual_name = any(_has_usual_name(role, link) for role in _USUAL_NAMES)
    return link.stored_as_real, _has_other_name(link), not has_usual_name, -link.variables[0].size


def _has_usual_name(role: str, link: Link) -> bool:
    name = link.name.imaginary or link.name.variable  # the _r of Hd_real is no reflection
    return _USUAL_NAMES[role].search(name) is not None


def _has_other_name(link: Link) -> bool:
    return _OTHER_NAME.search(link.name.variable) is not None


def _suggestions(candidates: list[Link], roles: tuple[str, ...]) -> Iterator[Suggestion]:
    """Yield every reading of every choice of arrays for these links."""
    channels = [link for link in candidates if not _has_other_name(link)]
    has_complex = not all(link.stored_as_real for link in channels)
    for choice in itertools.permutations(candidates, len(roles)):
        links = dict(zip(roles, choice, strict=True))
        for reading in all_readings(links):
            points = reading.penalty
            for role, link in links.items():
                points += _link_points(role, link, has_complex)
            if "direct" not in links:
                points += _NO_DIRECT_POINTS
            yield Suggestion(links, reading, points)


def _link_points(role: str, link: Link, file_has_complex: bool) -> int:
    """Return the points against an array in this role, from its name and its type."""
    points = 0
    if _has_other_name(link):
        points += _OTHER_NAME_POINTS
    elif _has_usual_name(role, link):
        points -= 1
    if link.stored_as_real and file_has_complex:
        if role == "direct":
            points += _REAL_DIRECT_POINTS
        else:
            points += _REAL_SURFACE_POINTS
    return points


def _likeliest(suggestions: list[Suggestion]) -> list[Suggestion]:
    """Return the suggestions with the fewest points."""
    fewest = min((found.points for found in suggestions), default=0)
    return [found for found in suggestions if found.points == fewest][:_SHOWN]


def _with_surface(candidates: list[Link]) -> list[Suggestion]:
    """Return the likely readings of all three links, or else of the surface's two."""
    for roles in [("direct", "irs_to_user", "bs_to_irs"), ("irs_to_user", "bs_to_irs")]:
        likely = []
        for found in _suggestions(candidates, roles):
            is_surface = found.reading.sizes["M"] > 1
            if is_surface and not found.reading.doubt and found.points <= _MOST_SURFACE_POINTS:
                likely.append(found)
        if likely:
            return _likeliest(likely)
    return []


def _direct_only(candidates: list[Link]) -> list[Suggestion]:
    """Return the likely readings of one array as the direct link."""
    suggestions = []
    for found in _suggestions(candidates, ("direct",)):
        if _has_only_channel_name(found):
            found = found._replace(points=found.points - 1)
        suggestions.append(found)
    without_doubt = [found for found in suggestions if not found.reading.doubt]
    return _likeliest(without_doubt or suggestions)


def _has_only_channel_name(suggestion: Suggestion) -> bool:
    return _ONLY_CHANNEL_NAME.search(suggestion.links["direct"].name.variable) is not None


def _looks_like_the_only_channel(direct_only: Suggestion, with_surface: Suggestion) -> bool:
    """Return whether an array called H or the like outweighs a surface that only shapes suggest."""
    links = with_surface.links
    if any(_has_usual_name(role, link) for role, link in links.items() if role != "direct"):
        return False
    if len(links) == 3 and not links["direct"].stored_as_real:
        return False
    return _has_only_channel_name(direct_only) and direct_only.points < with_surface.points


def _without_surface(suggestion: Suggestion) -> Suggestion:
    """Return the direct link of a suggestion, read in the same way."""
    reading = suggestion.reading
    trials = reading.trials["direct"]
    alone = Reading(
        axes={"direct": reading.axes["direct"]},
        sizes=reading.sizes | {"M": 0, "R": trials},
        trials={"direct": trials},
    )
    return Suggestion({"direct": suggestion.links["direct"]}, alone)


def _cascades(candidates: list[Link]) -> list[Suggestion]:
    """Return the arrays that have rank one for each element, in some order of their axes."""
    suggestions = []
    for link in candidates:
        if len(link.shape) < 3 or link.variables[0].size > _MAX_CASCADE or _has_other_name(link):
            continue
        best = cascade.best_order(link)
        if best is None or best.noise >= cascade.MAX_NOISE:
            continue
        if PARTS in best.reading.axes["cascaded"] or not link.stored_as_real:
            suggestions.append(Suggestion({"cascaded": link}, best.reading))
    return suggestions
