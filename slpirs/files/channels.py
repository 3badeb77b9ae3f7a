"""Channels from a researcher's own file."""

import itertools

import numpy as np

from ..model import checks
from ..model.channel import Channel
from .disk import PathLike, existing_file
from .links import LinkName, parse_link
from .variables import read_variables

_AXES = {"direct": "KN", "irs_to_user": "KM", "bs_to_irs": "MN"}


@checks.keywords
def load_channels(
    path: PathLike,
    *,
    direct: str | None = None,
    irs_to_user: str | None = None,
    bs_to_irs: str | None = None,
    trial_axis: int = -1,
) -> list[Channel]:
    """Read one channel for each trial from a MAT v5, MAT v7.3 or .npz file.

    Name each link as in MATLAB, so that it becomes direct (K, N), irs_to_user (K, M) and bs_to_irs (M, N):
    Hd' is the conjugate transpose, Hd.' the transpose, ch.Hd a struct field. Leave out `direct` if it is
    blocked. Trials lie on `trial_axis` (counted from 0) of a three-dimensional array; a matrix is shared by all.
    """
    given = {"direct": direct, "irs_to_user": irs_to_user, "bs_to_irs": bs_to_irs}
    names = {link: parse_link(text, link) for link, text in given.items() if text is not None}
    if (irs_to_user is None) != (bs_to_irs is None):
        raise ValueError("irs_to_user and bs_to_irs go together: name both, or neither for a channel without IRS")
    if not -3 <= checks.integer("trial_axis", trial_axis, -3) <= 2:
        raise ValueError(f"trial_axis must be 0, 1 or 2 (or -3, -2, -1), got {trial_axis}")
    arrays = read_variables(existing_file(path), {link: name.variable for link, name in names.items()})
    for link, array in arrays.items():
        while array.ndim > 3 and array.shape[-1] == 1:
            array = arrays[link] = array[..., 0]
        if array.ndim > 3:
            raise ValueError(f"{link}: {names[link].variable} has shape {array.shape}, but may have three axes at most")

    # MATLAB drops a last axis of length 1, so beside a three-dimensional link a matrix may be such an array.
    matrices = [link for link, array in arrays.items() if array.ndim == 2]
    dropped = [(), *itertools.combinations(matrices, 1), *itertools.combinations(matrices, 2)]
    if trial_axis % 3 == 2 or len(matrices) == len(arrays):
        dropped = [()]
    readings = (
        _stacked(arrays | {link: arrays[link][..., None] for link in links}, names, trial_axis) for links in dropped
    )
    stacks = next(filter(_fit, readings), None)
    if stacks is None:
        raise ValueError(_mismatch(arrays, names, trial_axis))
    if min(map(len, stacks.values())) == 0:
        raise ValueError(f"the file holds no trials on trial_axis={trial_axis}")
    channels = []
    for trial in range(checks.integer("the number of trials", max(map(len, stacks.values())), 1, checks.MAX_TRIALS)):
        links = {link: stack[trial % len(stack)] for link, stack in stacks.items()}
        try:
            channels.append(Channel(**{link: m.conj() if names[link].conjugated else m for link, m in links.items()}))
        except ValueError as error:
            raise ValueError(f"{path}, trial {trial}: {error}") from None
    return channels


def _stacked(arrays: dict[str, np.ndarray], names: dict[str, LinkName], trial_axis: int) -> dict[str, np.ndarray]:
    """Return each link as (trials, rows, columns). A vector counts as a row, as it does when SciPy saves one."""
    stacks = {}
    for link, array in arrays.items():
        stack = np.moveaxis(array, trial_axis, 0) if array.ndim == 3 else np.atleast_2d(array)[None]
        stacks[link] = stack.swapaxes(1, 2) if names[link].transposed else stack
    return stacks


def _fit(stacks: dict[str, np.ndarray]) -> bool:
    sizes = {pair for link, stack in stacks.items() for pair in zip(_AXES[link], stack.shape[1:], strict=True)}
    return len(sizes) == len(dict(sizes)) and len({len(stack) for stack in stacks.values()} - {1}) <= 1


def _mismatch(arrays: dict[str, np.ndarray], names: dict[str, LinkName], trial_axis: int) -> str:
    """Describe the shapes, and the smallest changes of transposes and axis under which they would agree."""
    fixes = []
    for axis, flips in itertools.product(range(3), itertools.product((False, True), repeat=len(names))):
        changed = {
            link: LinkName(name.variable, not name.transposed, not name.transposed)
            for (link, name), flip in zip(names.items(), flips, strict=True)
            if flip
        }
        if _fit(_stacked(arrays, names | changed, axis)):
            fix = [f'{link}="{name}"' for link, name in changed.items()]
            fixes.append(fix + [f"trial_axis={axis}"] * (axis != trial_axis % 3))
    found = "; ".join(
        f"{link} = {names[link]} is {stack.shape[1:]} in {len(stack)} trial(s), wanted ({', '.join(_AXES[link])})"
        for link, stack in _stacked(arrays, names, trial_axis).items()
    )
    if not fixes:
        return f"the links do not fit together: {found}. No transpose or trial_axis helps, so check the names"
    advice = " or with ".join(", ".join(fix) for fix in fixes if len(fix) == min(map(len, fixes)))
    return f"the links do not fit together: {found}. They would fit with {advice} (' also conjugates; .' does not)"
