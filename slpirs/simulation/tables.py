"""Results as the flat tables behind the figures."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from .statistics import mean_interval


def _rows(result: xr.Dataset, values: xr.Dataset, axis: str) -> pd.DataFrame:
    table = values.to_dataframe(["scheme", axis]).reset_index()
    table = table.assign(**{name: result.attrs[name] for name in ("constellation", "n_elements", "trials")})
    return table[["constellation", "scheme", "n_elements", axis, *values.data_vars, "trials"]]


def ber_table(results: xr.Dataset | Iterable[xr.Dataset]) -> pd.DataFrame:
    """Return one row for each result, scheme and noise level."""
    results = [results] if isinstance(results, xr.Dataset) else results
    return pd.concat([_rows(r, r[["ber", "ber_low", "ber_high"]], "noise_dbw") for r in results], ignore_index=True)


def convergence_table(results: Iterable[xr.Dataset]) -> pd.DataFrame:
    """Return one row for each round: the mean f, its interval, and the range of the middle 80% of the trials."""
    tables = []
    for result in results:
        f = result["history"].transpose("scheme", "round", "trial")
        columns = *mean_interval(f.values), *np.quantile(f.values, [0.1, 0.9], axis=-1)
        named = zip(("f", "f_low", "f_high", "f_p10", "f_p90"), columns, strict=True)
        values = xr.Dataset({name: (f.dims[:2], column) for name, column in named}, f.coords).drop_vars("trial")
        tables.append(_rows(result, values, "round"))
    return pd.concat(tables, ignore_index=True)
