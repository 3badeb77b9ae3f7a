import json
import os
import subprocess
import sys
import zipfile

import pandas as pd
import papermill
import pytest

from slpirs.commands import parameters
from slpirs.commands.cli import main
from slpirs.files import bundle
from slpirs.plotting import figures

from .helpers import PSK8, QAM16, ROOT
from .test_files import example, write

BER_COLUMNS = "constellation,scheme,n_elements,noise_dbw,ber,ber_low,ber_high,trials"


@pytest.mark.parametrize(
    ("name", "typed", "value"),
    [
        ("noise_dbw", "[-60,-55]", [-60, -55]),
        ("noise_dbw", "(-60, -55.5)", [-60, -55.5]),
        ("noise_dbw", "[−60 −55]", [-60, -55]),
        ("noise_dbw", "-60:2.5:-55", [-60, -57.5, -55]),
        ("noise_dbw", -60, [-60]),
        ("n_elements", "0,8", [0, 8]),
        ("constellation", "['16-qam', '8 PSK']", [QAM16, PSK8]),
        ("eta", "1e-3", 0.001),
        ("trials", "1e3", 1000),
        ("cache", "true", True),
        ("jobs", "None", None),
    ],
)
def test_parameters_as_people_type_them(name, typed, value):
    assert parameters.parse(name, typed) == value


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--trials", "many"], "trials must be a number"),
        (["--trials", "0"], "trials must be at least 1"),
        (["--jobs", "0"], "jobs must be at least 1"),
        (["-p", "eta", "-1e-3"], "eta must be positive"),
        (["-p", "noise_dbw", "-60,nan"], "noise_dbw must be finite"),
        (["-p", "n_elements", "1e9"], "past the limit"),
        (["-p", "trails", "3"], "unknown parameter 'trails'; the valid ones are cache, constellation"),
        (["-p", "constellation", "32qam"], "order of QAM"),
        (["--out", f"{__file__}/out"], "cannot write to the folder"),
        (["--out", str(ROOT / "figures")], "holds the published files"),
        (["99"], "unknown notebook"),
        (["08", "-p", "path", "absent.mat"], "absent.mat does not exist"),
    ],
)
def test_bad_input_gets_a_message_and_no_traceback(words, message, tmp_path, capfd):
    assert main(["reproduce", "--out", str(tmp_path), *words]) == 1
    printed = capfd.readouterr().err
    assert message in printed and "Traceback" not in printed


def test_papermill_itself_is_refused_a_misspelt_parameter(tmp_path):
    with pytest.raises(papermill.PapermillExecutionError, match="unknown parameter 'trails'"):
        papermill.execute_notebook(ROOT / "notebooks/05_convergence.ipynb", None, {"trails": 2}, cwd=tmp_path)


def test_the_study_notebook_takes_a_file_and_link_names(tmp_path):
    path = write(tmp_path / "Mine.MAT", "v7.3", {f"ch.{name}": link for name, link in example().items()})
    given = {
        "path": str(path),
        "direct": "none",
        "irs_to_user": "ch.Hr.'",
        "bs_to_irs": "ch.G",
        "constellation": "qpsk",
    }
    words = [word for item in given.items() for word in ("-p", *item)]
    assert main(["reproduce", "08", "--trials", "3", "--jobs", "1", "--out", str(tmp_path), *words]) == 0
    assert "6 × Channel(N=4, K=3, M=5)" in (tmp_path / "08_your_own_study.ipynb").read_text(encoding="utf-8")


def test_copying_the_notebooks_keeps_edits(tmp_path):
    bundle.copy_to(tmp_path)
    edited, deleted = tmp_path / "notebooks/00_explore.ipynb", tmp_path / "figures/fig2_ber_qam.png"
    edited.write_text("mine")
    deleted.unlink()
    assert bundle.copy_to(tmp_path)[1] == [edited] and edited.read_text() == "mine" and deleted.exists()


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Run Python on an installed wheel, outside the checkout. The dependencies are this environment's."""
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", folder, ROOT], check=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")

    def python(*words, **environment):
        env = os.environ | {"PYTHONPATH": str(folder / "site")} | environment
        done = subprocess.run([sys.executable, *words], cwd=folder, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done

    assert python("-c", "import slpirs; print(slpirs.__file__)").stdout.startswith(str(folder))
    return folder, python


def test_the_wheel_reproduces_the_figures(installed):
    folder, python = installed
    carried = {path.name for path in (folder / "site/slpirs/bundle").rglob("*.*")}
    assert carried == {p.name for part in ("notebooks/*.ipynb", "figures/**/*.*") for p in ROOT.glob(part)}
    done = python("-m", "slpirs", "reproduce", "--trials", "4", "--jobs", "1", SLPIRS_QUIET="0")
    assert "compiling" in done.stderr and "4/4" in done.stderr
    for stem in figures.STEMS:
        png, pdf, csv = figures.figure_files(folder / "output", stem)
        assert all(path.name in done.stdout and path.stat().st_size for path in (png, pdf, csv))
        assert b"/Subtype /Image" not in pdf.read_bytes() and set(pd.read_csv(csv)["trials"]) == {4}
        assert csv.read_text().startswith(BER_COLUMNS + "\n") or stem == figures.CONVERGENCE_STEM
    assert json.loads((folder / "output/run.json").read_text())["settings"]["trials"] == 4


def test_importing_needs_no_writable_folder_and_no_plotting(installed):
    folder, python = installed
    # Permissions do not bind root, so files stand where each cache folder would go.
    cache = folder / "site/slpirs/kernels/__pycache__"
    if cache.exists():
        cache.rename(folder / "moved")
    cache.touch()
    code = "import sys; from slpirs import load_channels, simulate; print({'matplotlib', 'papermill'} & {*sys.modules})"
    assert python("-c", code, XDG_CACHE_HOME=str(cache), HOME=str(cache), NUMBA_CACHE_DIR="").stdout.strip() == "set()"
