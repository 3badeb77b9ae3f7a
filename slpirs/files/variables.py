"""The variables in a MAT v5, MAT v7.3 or .npz file. The content decides the format, not the extension."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import scipy.io

MAX_VARIABLE_ENTRIES = 500_000_000
_NUMERIC = {"double", "single", "sparse", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}


class Variable(NamedTuple):
    """A variable's shape as MATLAB shows it, and how to read it. `kind` is "" for numbers."""

    shape: tuple[int, ...]
    kind: str
    read: Callable[[], Any]


def _npz(archive: zipfile.ZipFile) -> Iterator[tuple[str, Variable]]:
    npy = np.lib.format
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as file:
                old = npy.read_magic(file) == (1, 0)
                shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
            read = partial(npy.read_array, archive.open(member), allow_pickle=False)
            yield member[:-4], Variable(shape, "" if dtype.kind in "iufc" else dtype.name, read)


def _mat5(file: Any) -> Iterator[tuple[str, Variable]]:
    def read(name: str) -> Any:
        return scipy.io.loadmat(file, variable_names=[name])[name]

    def fields(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
        if value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                yield from fields(f"{name}.{field}", value[field].item())
        else:
            kind = "" if value.dtype.kind in "iufc" else "struct array" if value.dtype.names else "cell or text"
            yield name, Variable(value.shape, kind, lambda: value)

    for name, shape, kind in scipy.io.whosmat(file):
        if kind == "struct" and math.prod(shape) == 1:
            yield from fields(name, read(name))
        else:
            yield name, Variable(shape, "" if kind in _NUMERIC else kind, partial(read, name))


def _mat73(group: h5py.Group, prefix: str = "") -> Iterator[tuple[str, Variable]]:
    def read(item: h5py.Dataset) -> np.ndarray:
        if item.attrs.get("MATLAB_empty"):  # stored as its dimensions
            return np.zeros(item[()].ravel())
        values = item[()]
        return (values["real"] + 1j * values["imag"] if values.dtype.names else values).T

    for name in group:
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item = group[name]
        kind = np.bytes_(item.attrs.get("MATLAB_class", "double")).decode()
        if "MATLAB_sparse" in item.attrs:
            yield prefix + name, Variable((), "sparse; save full(...) instead", tuple)
        elif isinstance(item, h5py.Group):
            yield from _mat73(item, f"{prefix}{name}.")
        else:
            shape = tuple(item[()].ravel().tolist()) if item.attrs.get("MATLAB_empty") else item.shape[::-1]
            kind = "cell" if item.dtype.kind == "O" else "" if kind in _NUMERIC else kind
            yield prefix + name, Variable(shape, kind, partial(read, item))


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # each reader fails in ways of its own
        raise ValueError(f"{path} is truncated or damaged ({type(error).__name__}: {error})") from None


def read_variables(path: Path, names: dict[str, str]) -> dict[str, np.ndarray]:
    """Return {argument: array}, given {argument: variable name}."""
    with ExitStack() as stack:
        file = stack.enter_context(open(path, "rb"))
        header = file.read(128)
        if not (header.startswith((b"PK", b"MATLAB", b"\x89HDF")) or header[126:] in (b"IM", b"MI")):
            raise ValueError(f"{path} is {'not a MAT v5, MAT v7.3 or .npz file' if header else 'empty'}")
        with _readable(path):
            if header.startswith(b"PK"):
                variables = dict(_npz(stack.enter_context(zipfile.ZipFile(file))))
            elif header.startswith((b"MATLAB 7.3", b"\x89HDF")):
                variables = dict(_mat73(stack.enter_context(h5py.File(path, "r"))))
            else:
                variables = dict(_mat5(file))
                if file.tell() > path.stat().st_size:
                    raise EOFError("the last variable is cut short")
        if not names:
            raise ValueError(
                f"name the links with direct, irs_to_user and bs_to_irs; {path.name} {_listing(variables)}"
            )
        for argument, name in names.items():
            _check(path, argument, name, variables)
        with _readable(path):
            arrays = {name: variables[name].read() for name in set(names.values())}
    dense = {name: array.toarray() if hasattr(array, "toarray") else array for name, array in arrays.items()}
    return {argument: dense[name] for argument, name in names.items()}


def _listing(variables: dict[str, Variable]) -> str:
    return "holds " + (", ".join(f"{name} {v.shape} {v.kind}".strip() for name, v in variables.items()) or "nothing")


def _check(path: Path, argument: str, name: str, variables: dict[str, Variable]) -> None:
    if name not in variables:
        raise ValueError(f"{argument}: {path.name} has no array {name!r}; it {_listing(variables)}")
    shape, kind, _ = variables[name]
    if kind:
        raise ValueError(f"{argument}: {name} must be a numeric array, but it is of type {kind}")
    if math.prod(shape) > MAX_VARIABLE_ENTRIES:
        raise ValueError(f"{argument}: {name} has shape {shape}, past the limit of {MAX_VARIABLE_ENTRIES:,} entries")
