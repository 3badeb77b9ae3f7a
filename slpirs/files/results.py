"""Saved results: a .npz file whose `header` is JSON with the format version, the settings and the axes."""

import json
from typing import Any

import numpy as np
import xarray as xr

from ..model import checks
from .disk import PathLike, as_path, existing_file, read_npz, replacing, writable_folder

FORMAT = 1


def save_result(result: xr.Dataset, path: PathLike) -> None:
    """Write a result of `simulate`, or any part of one, to exactly this path."""
    checks.instance("result", result, xr.Dataset, "a result of slpirs.simulate")
    target = as_path("path", path)
    writable_folder("path", target.parent)
    if target.is_dir():
        raise ValueError(f"{target} is a folder, not a file")
    layout, arrays = [], []
    for name, variable in result.variables.items():
        layout.append({"name": name, "dims": variable.dims, "attrs": variable.attrs, "coord": name in result.coords})
        arrays.append(np.array(variable.values.tolist()) if variable.dtype == object else variable.values)
        if arrays[-1].dtype == object:
            raise TypeError(f"{name} must hold numbers or text to be saved")
    header = {"kind": "slpirs result", "format": FORMAT, "attrs": result.attrs, "variables": layout}
    with replacing(target) as file:
        np.savez_compressed(file, *arrays, header=json.dumps(header, default=_plain))


def _plain(value: Any) -> Any:
    return checks.instance(
        "a setting", value, np.ndarray if np.ndim(value) else np.generic, "a number or text"
    ).tolist()


def load_result(path: PathLike) -> xr.Dataset:
    """Read what `save_result` wrote."""
    source = existing_file(path)
    try:
        arrays = read_npz(source)
        header = json.loads(str(arrays["header"]))
        version = int(header["format"])
    except Exception:  # NumPy, zipfile, zlib and json each fail in ways of their own
        raise ValueError(f"{source} is not a slpirs result file, or it is truncated or damaged") from None
    if version > FORMAT:
        raise ValueError(f"{source} has format {version}, newer than this slpirs reads ({FORMAT}); upgrade slpirs")
    data: dict[str, Any] = {}
    coords: dict[str, Any] = {}
    for index, entry in enumerate(header["variables"]):
        (coords if entry["coord"] else data)[entry["name"]] = entry["dims"], arrays[f"arr_{index}"], entry["attrs"]
    return xr.Dataset(data, coords, header["attrs"])
