"""A hash of everything that decides a result, down to the globals and helpers that a function uses."""

import dis
import hashlib
import importlib.util
import os
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_INSTALLED = (
    sysconfig.get_path("stdlib"),
    site.getusersitepackages(),
    *site.getsitepackages(),
    Path(__file__).parents[1],
)
_LIBRARIES = tuple(f"{folder}{os.sep}" for folder in _INSTALLED)
_UNSTABLE = {"__dict__", "__weakref__", "__doc__", "__firstlineno__", "__slotnames__", "_abc_impl"}


def fingerprint(*values: Any) -> str:
    """Return a hash that changes with the values, and is the same in another process."""
    return _hashed(values, {})


def _hashed(root: Any, seen: dict[int, tuple[int, Any]]) -> str:
    """Walk all that `root` refers to. `seen` numbers the objects met, so that each is described once."""
    digest, stack = hashlib.sha256(), [root]
    while stack:
        value = stack.pop()
        if isinstance(value, bytes):
            data = value
        elif value is None or isinstance(value, int | float | complex | str | np.generic):
            data = repr(value).encode()
        elif id(value) in seen:
            data = b"object %d" % seen[id(value)][0]
        else:
            if not isinstance(value, tuple | frozenset):  # whether equal constants are one object is chance
                seen[id(value)] = len(seen), value
            parts = list(_parts(value, seen))
            data = b"%d parts" % len(parts)
            stack += parts
        digest.update(type(value).__qualname__.encode() + len(data).to_bytes(8) + data)
    return digest.hexdigest()[:32]


def _library(module_name: str | None) -> str | None:
    """Return the version of an installed library's module, and None for the user's own code."""
    module = sys.modules.get(module_name or "__main__")
    if module is None or module.__name__ == "__main__":
        return None
    file = getattr(module, "__file__", None)
    if module.__name__ in sys.builtin_module_names or (file and file.startswith(_LIBRARIES)):
        return str(getattr(sys.modules.get(module.__name__.partition(".")[0]), "__version__", ""))
    return None


def _source(file: str | None) -> bytes:
    return Path(file).read_bytes() if file and Path(file).is_file() else b""


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _function_parts(function: FunctionType) -> Iterator[Any]:
    """Yield what a function depends on: its code, defaults, closure, globals and imports."""
    names = sorted({name for code in _codes(function.__code__) for name in code.co_names})
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    used += _cells(function)
    yield function.__code__, function.__defaults__, function.__kwdefaults__, function.__dict__, used
    modules = [value for value in used if isinstance(value, ModuleType)]
    for module in modules:  # of the user's modules, follow the attributes that the function names
        if _library(module.__name__) is None:
            attributes = [vars(module)[name] for name in names if name in vars(module)]
            modules += [value for value in attributes if isinstance(value, ModuleType) and value not in modules]
            yield attributes
    for code in _codes(function.__code__):
        for step in dis.get_instructions(code):
            if step.opname == "IMPORT_NAME":
                try:
                    spec = importlib.util.find_spec(step.argval)
                except (ImportError, ValueError):
                    spec = None
                yield _source(spec.origin if spec else None)


def _cells(function: FunctionType) -> list[Any]:
    contents = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not assigned yet
            contents.append(cell.cell_contents)
    return contents


def _parts(value: Any, seen: dict[int, tuple[int, Any]]) -> Iterable[Any]:
    """Return what `value` is made of."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, set | frozenset):
        return sorted(_hashed(item, dict(seen)) for item in value)
    if type(value) in (tuple, list, dict):
        return value.items() if isinstance(value, dict) else value
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_exceptiontable
    if isinstance(value, ModuleType):
        return value.__name__, _library(value.__name__), _source(getattr(value, "__file__", None))
    if isinstance(value, FunctionType):
        if (version := _library(value.__globals__.get("__name__"))) is None:
            return _function_parts(value)
        return value.__name__, version, _source(value.__code__.co_filename), _cells(value)
    if isinstance(value, type):
        if (version := _library(value.__module__)) is None:
            return value.__bases__, {key: item for key, item in vars(value).items() if key not in _UNSTABLE}
        return value.__qualname__, version
    return _state(value)


def _state(value: Any) -> list[Any]:
    """Return what makes up an object: the function that it wraps, or what pickle would store."""
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property | cached_property):
        return [value.fget if isinstance(value, property) else value.func]
    if _library(type(value).__module__) is not None and callable(wrapped := getattr(value, "__wrapped__", None)):
        return [wrapped]  # lru_cache, numba.njit, staticmethod
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # a lock, an open file: nothing that holds a setting
        return []
    if isinstance(reduced, str):
        return [reduced]
    return [type(value), *(list(part) if isinstance(part, Iterator) else part for part in reduced[1:])]
