"""What a link's name says, and which axis of its array is N, K, M or R.

A *role* is the argument of `load_channels` that names a link: direct, irs_to_user, bs_to_irs or
cascaded. A *reading* gives each axis of each link a letter, so that the links fit together.
Readings follow from shapes alone, so no array is read until its links fit.
"""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..model import checks
from ..model.checks import ComplexArray
from .variables import Variable

Axes = tuple[str, ...]
Shape = tuple[int, ...]

# The axes of one trial, for each role.
LETTERS = {
    "direct": ("K", "N"),
    "irs_to_user": ("K", "M"),
    "bs_to_irs": ("M", "N"),
    "cascaded": ("M", "K", "N"),
}
WITH_DIRECT = "M+1"  # a cascade's axis of elements, when its last entry is the direct link
PARTS = "2"  # an axis that holds the real and the imaginary part
SIDE_BY_SIDE = (
    "If trials lie side by side in a matrix, as writematrix lays them, reshape them after "
    'slpirs.read_arrays, with order="F"'
)


# Names, as MATLAB writes them. They are parsed, never evaluated.

_IDENTIFIER = r"[^\W\d]\w*"
_INDEX = r"(?::|[1-9]\d*)"
_VARIABLE = rf"{_IDENTIFIER}(?:\{{{_INDEX}\}}|(?:\({_INDEX}\))?\.{_IDENTIFIER})*"
_SUFFIX = r"\s*(?:\[(?P<letters>[^]]*)\])?\s*(?P<marks>(?:\.?'\s*)*)"
_TERM = rf"{_VARIABLE}\s*(?:\[[^]]*\])?[.'\s]*?"
_UNIT = r"1?[ij]"
_TIMES = r"\s*\.?\*\s*"

_PLAIN = re.compile(rf"(?P<variable>{_VARIABLE}){_SUFFIX}")
_BRACKETED = re.compile(rf"(?P<function>conj|real|)\s*\((?P<inside>.*)\){_SUFFIX}", re.DOTALL)
_SUM = re.compile(
    rf"(?P<real>{_TERM})(?P<sign>[-+])\s*"
    rf"(?:{_UNIT}{_TIMES}(?P<after_unit>{_TERM})|(?P<before_unit>{_TERM}){_TIMES}{_UNIT})"
)
_LONGEST_NAME = 400  # characters, which bounds the depth of brackets
_EXAMPLES = (
    "write it like Hd, Hd', Hd.', conj(Hd), Hd[N,K,R], Hd[R,K,N,2], Hd_real + 1j*Hd_imag, ch.Hd, "
    "ch(:).Hd, A{:} or A{2}, with one index that counts from 1. Anything else can be done in "
    "Python, on what slpirs.read_arrays returns"
)

# How people mark the real part in an array's name, and then the imaginary part.
_PART_WORDS = [
    ("real", "imag"),
    ("real", "imaginary"),
    ("real", "img"),
    ("re", "im"),
    ("r", "i"),
    ("_i", "_q"),
]


class LinkName(NamedTuple):
    """The meaning of a link's name."""

    variable: str  # with its fields and cells, as in ch(:).Hd
    transposed: bool = False  # each trial's matrix
    conjugated: bool = False
    axes: Axes = ()  # the letters in square brackets, if there are any
    imaginary: str = ""  # the variable that holds the imaginary part, if that is apart
    real: bool = False  # whether only the real part is meant

    def __str__(self) -> str:
        text = self.variable
        if self.imaginary:
            text = f"{text} + 1j*{self.imaginary}"
            if self.transposed or self.axes:
                text = f"({text})"
        if self.axes:
            text += f"[{','.join(self.axes)}]"
        if self.transposed and self.conjugated:
            text += "'"
        elif self.transposed:
            text += ".'"
        elif self.conjugated:
            text = f"conj({text})"
        if self.real:
            text = f"real({text})"
        return text


def parse_link(text: str, argument: str = "link") -> LinkName:
    """Return the meaning of a link's name. `argument` is what an error message calls it.

    >>> name = parse_link("(re - 1i*im)'")
    >>> name.variable, name.imaginary, name.transposed, name.conjugated
    ('re', 'im', True, False)
    """
    checks.instance(argument, text, str, "a variable's name, such as \"Hd'\"")
    try:
        if len(text) > _LONGEST_NAME:
            raise ValueError(f"it has more than {_LONGEST_NAME} characters")
        return _parse(text.replace("’", "'"))  # the quote that word processors put in
    except ValueError as error:
        shown = text[:_LONGEST_NAME]
        raise ValueError(f"{argument}={shown!r} is not a link name; {error}") from None


def _parse(text: str) -> LinkName:
    text = text.strip()
    plain = _PLAIN.fullmatch(text)
    if plain:
        return _with_suffix(LinkName(plain["variable"]), plain)

    two_parts = _SUM.fullmatch(text)
    if two_parts:
        real = _parse(two_parts["real"])
        imaginary = _parse(two_parts["after_unit"] or two_parts["before_unit"])
        if real.transposed != imaginary.transposed or real.axes != imaginary.axes:
            raise ValueError(
                "its two parts must have their axes in the same order; write "
                "(Hd_real + 1j*Hd_imag)' or (Hd_real + 1j*Hd_imag)[N,K,R]"
            )
        # The ' of a real part conjugates nothing.
        return real._replace(imaginary=imaginary.variable, conjugated=two_parts["sign"] == "-")

    bracketed = _BRACKETED.fullmatch(text)
    if not bracketed:
        raise ValueError(_EXAMPLES)
    name = _parse(bracketed["inside"])
    if bracketed["function"] == "conj":
        name = name._replace(conjugated=not name.conjugated)
    if bracketed["function"] == "real":
        name = name._replace(real=True)
    return _with_suffix(name, bracketed)


def _with_suffix(name: LinkName, suffix: re.Match[str]) -> LinkName:
    """Return the name with the axis letters and the transposes that follow it."""
    if suffix["letters"] is not None:
        if name.axes:
            raise ValueError("give its axis letters once")
        letters = re.sub(r"\s", "", suffix["letters"]).upper()
        name = name._replace(axes=tuple(letters.split(",")))
    for mark in re.findall(r"\.?'", suffix["marks"]):
        name = name._replace(transposed=not name.transposed)
        if mark == "'":
            name = name._replace(conjugated=not name.conjugated)
    if name.axes and name.transposed:
        meant = name._replace(transposed=False)
        raise ValueError(f"axis letters give the order, so they need no transpose; write {meant}")
    return name


def name_pattern(variable: str) -> re.Pattern[str]:
    """Return the pattern of the arrays' names that a variable such as ch(:).Hd stands for."""
    pattern = re.escape(variable)
    pattern = pattern.replace(r"\(:\)", r"(\(\d+\))?")  # a lone struct is listed without an index
    pattern = pattern.replace(r"\(1\)", r"(\(1\))?")
    return re.compile(pattern.replace(":", r"\d+"))


def imaginary_names(variable: str) -> list[str]:
    """Return what the imaginary part might be called, if `variable` is the real part.

    >>> imaginary_names("HdRe")[0]
    'HdIm'
    """
    names = []
    for real, imaginary in _PART_WORDS:
        for case in (str.lower, str.title, str.upper):
            matches = list(re.finditer(case(real), variable))
            for match in reversed(matches):  # the last r of Hr_r marks the part
                names.append(variable[: match.start()] + case(imaginary) + variable[match.end() :])
    return names


# Links, and their readings.

_MANY_ANTENNAS = 100  # an axis this long may well be that of the trials
_OFFERED = 3  # readings in a message


@dataclass(frozen=True)
class Link:
    """A name, and the arrays that it stands for: several if it has a colon or is in many files."""

    name: LinkName
    variables: list[Variable]

    @cached_property
    def shapes(self) -> Counter[Shape]:
        """How many arrays have each shape."""
        return Counter(variable.shape for variable in self.variables)

    @cached_property
    def shape(self) -> Shape:
        """The shape with the most axes, without any last axis of length 1 past the third."""
        return _without_last_ones(max(self.shapes, key=len), keep=3)

    @cached_property
    def stored_as_real(self) -> bool:
        """Whether all of the arrays have a real type."""
        return all(variable.kind == "real" for variable in self.variables)

    def pairs_with(self, other: "Link") -> bool:
        """Return whether the two could be the real and imaginary parts of one link."""
        return self.stored_as_real and other.stored_as_real and self.shapes == other.shapes


class Reading(NamedTuple):
    """Axis letters for each link under which they fit together, and the sizes that follow."""

    axes: dict[str, Axes]  # by role
    sizes: dict[str, int]  # of N, K, M and R
    trials: dict[str, int]  # by role; 1 if all trials share the link

    def __str__(self) -> str:
        return ", ".join(f"{letter}={self.sizes[letter]}" for letter in "NKMR")

    @property
    def users_both_ways(self) -> bool:
        """Whether one link has the users in its rows, and the other in its columns."""
        if "direct" not in self.axes or "irs_to_user" not in self.axes:
            return False
        direct = _is_transposed("direct", self.axes["direct"])
        return direct != _is_transposed("irs_to_user", self.axes["irs_to_user"])

    @property
    def static_users(self) -> bool:
        """Whether there are many trials, and a link to the users is the same in all."""
        is_shared = self.trials.get("direct") == 1 or self.trials.get("irs_to_user") == 1
        return is_shared and self.sizes["R"] > 1

    @property
    def doubt(self) -> str:
        """Why this is an unlikely thing to have saved, or "" if it is not."""
        antennas = self.sizes["N"]
        users = self.sizes["K"]
        trials = self.sizes["R"]
        if users > antennas:
            return f"{users} users for {antennas} antennas"
        if antennas >= _MANY_ANTENNAS and antennas > trials > 1:
            return f"{antennas} antennas in only {trials} trials"
        if users == trials and self.static_users:
            return f"{users} users who stay the same in all of the {trials} trials"
        if users > 1 and users in (antennas, self.sizes["M"]) and self.users_both_ways:
            return (
                "users in the rows of one link and the columns of the other, while a square link "
                "fits either way"
            )
        return ""

    @property
    def penalty(self) -> int:
        """Points for what people seldom save, by which the readings that fit are ranked."""
        left_out = set()
        trial_places = set()
        points = 0
        for role, axes in self.axes.items():
            letters = _size_letters(axes)
            left_out |= set(LETTERS[role]) - set(letters)
            if "R" in letters:
                trial_places.add(_place_of_trials(letters))
            if role == "bs_to_irs" and _is_transposed(role, axes):
                points += 1
            if PARTS in axes:  # a channel is likelier to be complex than real
                points -= 1
        points += len(left_out)
        if self.users_both_ways:
            points += 1
        if 0 < self.sizes["M"] < self.sizes["N"]:
            points += 1
        if self.sizes["N"] >= _MANY_ANTENNAS:
            points += 1
        if len(trial_places) > 1 or "middle" in trial_places:
            points += 2
        if self.static_users:
            points += 2
        return points


def _size_letters(axes: Axes) -> Axes:
    """Return the letters without the axis of the parts, and with M for M+1."""
    return tuple(letter.replace(WITH_DIRECT, "M") for letter in axes if letter != PARTS)


def _place_of_trials(letters: Axes) -> str:
    if letters[-1] == "R":
        return "last"
    if letters[0] == "R":
        return "first"
    return "middle"


def _is_transposed(role: str, axes: Axes) -> bool:
    """Return whether a link is stored transposed. A vector beside the trials is a column."""
    row, column = LETTERS[role]
    letters = _size_letters(axes)
    if row in letters and column in letters:
        return letters.index(row) > letters.index(column)
    if column in letters:
        return letters[0] == column and len(letters) > 1
    return letters[:1] != (row,)


def _without_last_ones(shape: Shape, keep: int) -> Shape:
    while len(shape) > keep and shape[-1] == 1:
        shape = shape[:-1]
    return shape


def axis_lengths(shape: Shape, axes: Axes) -> dict[str, int] | None:
    """Return each letter's length, or None if the letters cannot describe this shape."""
    if len(shape) != 1:  # MATLAB drops last axes of length 1
        shape += (1,) * (len(axes) - len(shape))
    shape = _without_last_ones(shape, keep=len(axes))
    if len(shape) > len(axes):
        shape = tuple(length for length in shape if length != 1)
    if len(shape) != len(axes):
        return None
    lengths = dict(zip(axes, shape, strict=True))
    if lengths.get(PARTS, 2) != 2:
        return None
    return lengths


def _fit(links: dict[str, Link], axes: dict[str, Axes]) -> Reading | None:
    """Return the reading with these axes, if the links agree under it."""
    sizes: dict[str, int] = {}
    trials = dict.fromkeys(links, 0)
    for role, link in links.items():
        for shape, count in link.shapes.items():
            lengths = axis_lengths(shape, axes[role])
            if lengths is None:
                return None
            if WITH_DIRECT in lengths:
                if "direct" in links:
                    return None
                lengths["M"] = lengths[WITH_DIRECT] - 1
            trials[role] += count * lengths.get("R", 1)
            for letter in LETTERS[role]:
                length = lengths.get(letter, 1)
                if sizes.setdefault(letter, length) != length:
                    return None
    trial_counts = set(trials.values()) - {1}
    if len(trial_counts) > 1:
        return None
    sizes.setdefault("M", 0)
    sizes["R"] = max(trial_counts, default=1)
    return Reading(axes, sizes, trials)


def _named_axes(role: str, name: LinkName, ndim: int, trial_axis: int) -> Axes:
    """Return the axes that a name means. A vector is a row, as it is when SciPy saves one."""
    if name.axes:
        return name.axes
    axes = list(LETTERS[role])
    if name.transposed:
        axes.reverse()
    if ndim > 2:
        axes.insert(trial_axis % 3, "R")
    if ndim < 2:
        del axes[0]
    return tuple(axes)


def named_reading(links: dict[str, Link], trial_axis: int) -> Reading | None:
    """Return the reading that the names ask for, if it fits."""
    if "cascaded" in links and not links["cascaded"].name.axes:
        return None
    # MATLAB drops a last axis of length 1, so beside a link with three axes, a matrix may be one.
    any_has_three = any(len(link.shape) > 2 for link in links.values())
    possible_ndims = []
    for link in links.values():
        if any_has_three and len(link.shape) == 2:
            possible_ndims.append([2, 3])
        else:
            possible_ndims.append([len(link.shape)])
    for ndims in sorted(itertools.product(*possible_ndims), key=sum):
        axes = {}
        for role, ndim in zip(links, ndims, strict=True):
            axes[role] = _named_axes(role, links[role].name, ndim, trial_axis)
        reading = _fit(links, axes)
        if reading:
            return reading
    return None


def _possible_axes(role: str, link: Link) -> Iterator[Axes]:
    """Yield each order of letters that a link's shape might have."""
    letters = (*LETTERS[role], "R")
    shapes = [link.shape]
    if len(link.shape) > len(letters) and 1 in link.shape:
        shapes.append(tuple(length for length in link.shape if length != 1))
    for shape in shapes:
        if PARTS not in link.name.axes:
            yield from _orders(role, max(len(shape), 1))
        for place in _places_of_parts(link, shape, len(letters)):
            for axes in _orders(role, len(shape) - 1):
                yield (*axes[:place], PARTS, *axes[place:])


def _orders(role: str, ndim: int) -> Iterator[Axes]:
    for axes in itertools.permutations((*LETTERS[role], "R"), ndim):
        yield axes
        if role == "cascaded" and "M" in axes:
            yield tuple(letter.replace("M", WITH_DIRECT) for letter in axes)


def _places_of_parts(link: Link, shape: Shape, most_axes: int) -> list[int]:
    """Return the axes that might hold the two parts: the last, or any if one of them must."""
    if not link.stored_as_real or link.name.real:
        return []
    places = [axis for axis, length in enumerate(shape) if length == 2]
    if PARTS in link.name.axes or len(shape) > most_axes:
        return places
    return [axis for axis in places if axis == len(shape) - 1 and axis >= 2]


def all_readings(links: dict[str, Link], trial_axis: int = -1) -> list[Reading]:
    """Return the readings that fit and differ: by likelihood, then by nearness to the names."""
    readings = []
    choices = [_possible_axes(role, link) for role, link in links.items()]
    for choice in itertools.product(*choices):
        reading = _fit(links, dict(zip(links, choice, strict=True)))
        if reading:
            readings.append(reading)

    def rank(reading: Reading) -> tuple[bool, int, int, int]:
        changes = changed_arguments(links, reading, trial_axis)
        return reading.doubt != "", reading.penalty, len(changes), reading.sizes["N"]

    # Readings that differ only in their axes of length 1 give the same channels.
    distinct: dict[str, Reading] = {}
    for reading in sorted(readings, key=rank):
        long_axes = []
        for axes in reading.axes.values():
            long_axes.append([letter for letter in axes if reading.sizes.get(letter) != 1])
        distinct.setdefault(str(long_axes), reading)
    return list(distinct.values())


def read_link(role: str, link: Link, axes: Axes) -> ComplexArray:
    """Read a link's arrays into one, of shape (R, *LETTERS[role]). A shared link has R = 1."""
    order = ("R", *LETTERS[role], PARTS)
    given = [letter.replace(WITH_DIRECT, "M") for letter in axes]
    left_out = [letter for letter in order if letter not in given]
    permutation = [(given + left_out).index(letter) for letter in order]

    full_shapes = {}  # with an axis for every letter
    trials = 0
    for shape, count in link.shapes.items():
        lengths = axis_lengths(shape, axes) or {}
        full_shapes[shape] = [*lengths.values()] + [1] * len(left_out)
        trials += count * lengths.get("R", 1)
    any_shape = next(iter(full_shapes.values()))
    trial_shape = [any_shape[axis] for axis in permutation[1:-1]]

    whole = np.empty((trials, *trial_shape), complex)
    start = 0
    for variable in link.variables:
        values = np.asarray(variable.read())
        values = values.reshape(full_shapes[variable.shape]).transpose(permutation)
        stop = start + len(values)
        whole[start:stop] = values[..., 0]
        if PARTS in axes:
            whole.imag[start:stop] = values[..., 1]
        start = stop
    if link.name.conjugated:
        np.conjugate(whole, out=whole)
    if link.name.real:
        whole.imag = 0
    return whole


# Telling the user how to ask for another reading.


def _name_for(role: str, link: Link, axes: Axes, trial_axis: int) -> LinkName:
    """Return the link's name for these axes, without letters if it had none and needs none."""
    name = link.name
    if role == "cascaded":
        return name._replace(transposed=False, axes=axes)
    transposed = _is_transposed(role, axes)
    was_transposed = name.transposed
    if name.axes:
        was_transposed = _is_transposed(role, name.axes)
    if transposed != was_transposed:
        name = name._replace(conjugated=transposed)  # a column is usually an h, used as hᴴ
    plain = name._replace(transposed=transposed)
    if not name.axes and _named_axes(role, plain, len(link.shape), trial_axis) == axes:
        return plain
    return name._replace(transposed=False, axes=axes)


def changed_arguments(
    links: dict[str, Link], reading: Reading, trial_axis: int
) -> dict[str, LinkName | int]:
    """Return the arguments to change for this reading, with as few axis letters as can be."""

    def names_with(axis: int) -> dict[str, LinkName]:
        return {role: _name_for(role, links[role], reading.axes[role], axis) for role in links}

    def names_with_letters(axis: int) -> int:
        return len([name for name in names_with(axis).values() if name.axes])

    best_axis = min((trial_axis % 3, 0, 1, 2), key=names_with_letters)
    changes: dict[str, LinkName | int] = {}
    for role, name in names_with(best_axis).items():
        if name != links[role].name:
            changes[role] = name
    if best_axis != trial_axis % 3:
        changes["trial_axis"] = best_axis
    return changes


def _as_keywords(arguments: dict[str, LinkName | int]) -> str:
    keywords = []
    for keyword, value in arguments.items():
        if isinstance(value, LinkName):
            keywords.append(f'{keyword}="{value}"')
        else:
            keywords.append(f"{keyword}={value}")
    return ", ".join(keywords)


def keywords_with_letters(links: dict[str, Link], reading: Reading) -> str:
    """Return the arguments that ask for this reading in axis letters."""
    names: dict[str, LinkName | int] = {}
    for role, link in links.items():
        names[role] = link.name._replace(transposed=False, axes=reading.axes[role])
    return _as_keywords(names)


def describe_likeliest(links: dict[str, Link], readings: list[Reading], trial_axis: int) -> str:
    """Return how to ask for the first of these readings, and for those that are as likely."""
    best = readings[0]
    options = []
    for reading in readings[:_OFFERED]:
        if bool(reading.doubt) == bool(best.doubt) and reading.penalty == best.penalty:
            keywords = _as_keywords(changed_arguments(links, reading, trial_axis))
            options.append(f"{keywords} ({reading})")
    sentences = [" or with ".join(options)]
    for role, link in links.items():
        lengths = [best.sizes[letter] for letter in LETTERS[role]]
        if role != "cascaded" and lengths[0] == lengths[1] > 1:
            sentences.append(f"{link.name.variable} is square, so it fits either way")
    sentences.append("Shapes cannot tell whether to conjugate: ' does, .' does not")
    return ". ".join(sentences)


def describe_mismatch(links: dict[str, Link], trial_axis: int) -> str:
    """Describe links that do not fit as they are named, and the changes under which they would."""
    facts = []
    for role, link in links.items():
        stored = " and ".join(str(shape) for shape in list(link.shapes)[:_OFFERED])
        if len(link.variables) > 1:
            stored += f" in {len(link.variables)} arrays"
        wanted = f"({', '.join(LETTERS[role])}) in each trial"
        if role == "cascaded":
            wanted = "axis letters"
        facts.append(f'{role}="{link.name}" is stored as {stored}, and must give {wanted}')

    readings = all_readings(links, trial_axis)
    if readings:
        advice = f"They would fit with {describe_likeliest(links, readings, trial_axis)}"
    elif any(len(link.shape) > len(LETTERS[role]) + 1 for role, link in links.items()):
        advice = (
            "A link may have three axes at most, and a cascade four, beside one for the real and "
            "imaginary parts. Slice others in Python, after slpirs.read_arrays"
        )
    else:
        advice = f"No transpose or trial_axis helps, so check the names. {SIDE_BY_SIDE}"
    return f"the links do not fit together: {'; '.join(facts)}. {advice}"
