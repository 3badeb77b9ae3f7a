"""Link names as MATLAB writes them: Hd, Hd', Hd.' and ch.Hd. They are parsed, never evaluated."""

import re
from typing import NamedTuple

from ..model import checks

_NAME = r"[^\W\d]\w*"
_LINK = re.compile(rf"({_NAME}(?:\.{_NAME})*)\s*((?:\.?'\s*)*)")
_WRAPPED = re.compile(r"conj\s*\((.*)\)\s*((?:\.?'\s*)*)", re.DOTALL)


class LinkName(NamedTuple):
    """A variable, with dots before struct fields, and what to do to each of its matrices."""

    variable: str
    transposed: bool = False
    conjugated: bool = False

    def __str__(self) -> str:
        if self.transposed:
            return self.variable + ("'" if self.conjugated else ".'")
        return f"conj({self.variable})" if self.conjugated else self.variable


def parse_link(text: str, argument: str = "link") -> LinkName:
    """Return the meaning of a link name.

    >>> parse_link("ch.Hd'")
    LinkName(variable='ch.Hd', transposed=True, conjugated=True)
    """
    checks.instance(argument, text, str, "a variable's name, such as \"Hd'\"")
    rest = text.strip().replace("’", "'")  # the quote that word processors put in
    wrapped = _WRAPPED.fullmatch(rest)
    match = _LINK.fullmatch(wrapped[1].strip() if wrapped else rest)
    if not match:
        raise ValueError(f"{argument}={text!r} is not a link name; write it like Hd, Hd', Hd.', conj(Hd) or ch.Hd")
    marks = match[2] + (wrapped[2] if wrapped else "")
    conjugates = marks.count("'") - marks.count(".") + bool(wrapped)
    return LinkName(match[1], marks.count("'") % 2 == 1, conjugates % 2 == 1)
