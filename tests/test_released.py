"""Users hold copies of the notebooks of each release, so their code must keep running."""

import importlib
import json
import os
import subprocess
import sys

import nbformat
import pytest

import slpirs

from .helpers import ROOT, block, phases

FEW = {"trials": 3, "jobs": 1}
RELEASES = sorted(ROOT.glob("tests/data/released_notebooks/*"))
RUN_NOTEBOOKS = """
import json, sys
from IPython.core.interactiveshell import InteractiveShell
shell = InteractiveShell.instance()
for name, cells in json.load(sys.stdin).items():
    print("Running", name, file=sys.stderr)
    shell.reset()
    for cell in cells:
        shell.run_cell(cell, silent=True).raise_error()
"""  # in IPython, since the cells may hold its magics


def quick_cells(path):
    """Return a notebook's code, with few trials."""
    cells = []
    for cell in nbformat.read(path, 4).cells:
        cells.append(cell.source)
        if "parameters" in cell.metadata.get("tags", []):
            cells += [f"{name} = {value}" for name, value in FEW.items()]
    return cells


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_the_code_of_a_releases_notebooks_runs(release, tmp_path):
    notebooks = {path.name: quick_cells(path) for path in sorted(release.glob("*.ipynb"))}
    paths = filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])
    env = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    done = subprocess.run(
        [sys.executable, "-c", RUN_NOTEBOOKS],
        input=json.dumps(notebooks).encode(),
        cwd=tmp_path,
        env=env,
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr.decode()
    assert b"Running 08_your_own_study.ipynb" in done.stderr


@pytest.mark.parametrize(
    "name",
    [
        "bundle.folder",
        "cli.main",
        "explorer.explore",
        "lab.open_lab",
        "reproduce.reproduce",
        "style.SCHEMES",
    ],
)
def test_the_released_module_paths_still_import(name):
    module, attribute = name.split(".")
    assert hasattr(importlib.import_module(f"slpirs.presentation.{module}"), attribute)


def test_the_former_plain_and_compiled_modules_still_solve():
    from slpirs.solvers.api import solve

    from slpirs.solvers import paper, paper_compiled
    from slpirs.solvers.problem import Problem

    given = block(n_antennas=3, n_users=2, n_elements=5)
    problem = Problem.checked(*given)
    settings = paper.Settings(rounds=1, steps=30)
    plain = paper.algorithm1(problem, phases(5), settings)
    compiled = paper_compiled.algorithm1(problem, phases(5), settings)
    f = paper.objective(problem, plain.x, plain.spacing, plain.theta, settings.eta)
    assert f == pytest.approx(plain.history[-1])
    assert compiled.margin == pytest.approx(plain.margin, abs=1e-7)
    assert solve is slpirs.solve
