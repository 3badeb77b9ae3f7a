"""Copy a finished run into figures/, with the slice of its trials that the tests recompute."""

import json
import shutil
import sys
import warnings
from pathlib import Path

import pandas as pd

import slpirs
from slpirs.files import bundle
from slpirs.plotting import figures

SLICE_TRIALS = 8


def recompute_slice(seed, **run):
    """Return the margin and BER of the first trials, for every scheme, constellation and M of the BER tables."""
    tables = pd.concat(figures.published_table(stem) for stem in figures.STEMS if stem != figures.CONVERGENCE_STEM)
    parts = []
    for (constellation, n_elements), rows in tables.groupby(["constellation", "n_elements"]):
        scenario, schemes = slpirs.Scenario(n_elements=n_elements), sorted(set(rows["scheme"]))
        with warnings.catch_warnings(action="ignore", category=slpirs.DesignWarning):
            result = slpirs.simulate(scenario, constellation, schemes, -45, SLICE_TRIALS, seed, progress=False, **run)
        part = result[["margin", "trial_ber"]].to_dataframe(["scheme", "noise_dbw", "trial"]).reset_index()
        parts.append(part.assign(constellation=constellation, n_elements=n_elements))
    return pd.concat(parts).set_index(["constellation", "n_elements", "scheme", "noise_dbw", "trial"])


def main(run):
    published = bundle.folder("figures")
    (published / "data").mkdir(parents=True, exist_ok=True)
    for stem in figures.STEMS:
        for source, target in zip(figures.figure_files(run, stem), figures.figure_files(published, stem), strict=True):
            shutil.copyfile(source, target)
    record = json.loads((run / "run.json").read_text())
    record["seed"] = int(record["settings"].get("seed") or record["notebook_defaults"]["04_ber_vs_noise"]["seed"])
    (published / "run.json").write_text(json.dumps(record, indent=2) + "\n")
    stored = recompute_slice(record["seed"], cache=run / "cache")  # read from the run's own cache
    stored.to_csv(published / "data" / "slice.csv", float_format="%.9g", lineterminator="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
