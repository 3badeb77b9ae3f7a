import re
import shlex

import numpy as np
import pytest

import slpirs
from slpirs.commands.cli import main
from slpirs.commands.inspect import describe

from ..files.samples import example, no_doubt
from ..files.writers import write
from ..helpers import gaussian
from .samples import channel_file

RNG = np.random.default_rng(0)


def real(*shape):
    return RNG.standard_normal(shape)


def channel(*shape):
    return gaussian(RNG, *shape)


def suggestions(source):
    """Return the lines of the readings."""
    readings = describe(source).split("\n\n")[1]
    return [line.strip() for line in readings.splitlines()[1:]]


WITHOUT_SURFACE = {
    "two parts": (
        {"Hd_real": real(4, 8, 20), "Hd_imag": real(4, 8, 20)},
        'N=8, K=4, M=0, R=20:  --direct "Hd_real + 1j*Hd_imag"',
    ),
    "settings that fit": (
        {"H": channel(4, 8, 20), "snr_db": real(1, 8), "rate": real(4, 1)},
        'N=8, K=4, M=0, R=20:  --direct "H"',
    ),
    "unnamed vectors that fit": (
        {"H": channel(4, 8, 20), "a": real(1, 8), "b": real(4, 1), "x": channel(4, 1)},
        'N=8, K=4, M=0, R=20:  --direct "H"',
    ),
    "a precoder that fits": (
        {"H": channel(4, 8), "W": channel(8, 4), "sinr": real(4, 4)},
        'N=8, K=4, M=0, R=1:  --direct "H"',
    ),
    "parts last": ({"H": real(100, 1, 8, 2)}, 'N=8, K=1, M=0, R=100:  --direct "H[R,K,N,2]"'),
    "parts second": ({"H": real(30, 2, 4, 8)}, 'N=8, K=4, M=0, R=30:  --direct "H[R,2,K,N]"'),
    "an axis of length 1": (
        {"H": channel(30, 1, 4, 8)},
        'N=8, K=4, M=0, R=30:  --direct "H" --trial-axis "0"',
    ),
}
WITH_SURFACE = {
    "results beside it": (
        {"hd": channel(8, 1), "hr": channel(32, 1), "G": channel(32, 8)}
        | {"theta": channel(32, 1), "w": channel(8, 1)},
        """N=8, K=1, M=32, R=1:  --direct "hd'" --irs-to-user "hr'" --bs-to-irs "G\"""",
    ),
    "cells, with a real direct link": (
        {"A": [real(2, 8), channel(36, 8), channel(2, 36)]},
        'N=8, K=2, M=36, R=1:  --direct "A{1}" --irs-to-user "A{3}" --bs-to-irs "A{2}"',
    ),
    "names that say little": (
        {"d": channel(16, 4), "h": channel(20, 4), "H": channel(20, 16)},
        """N=16, K=4, M=20, R=1:  --direct "d'" --irs-to-user "h'" --bs-to-irs "H\"""",
    ),
    "a trial in each column": (
        {"hrc": channel(32, 10), "G": channel(32, 8, 10)},
        'N=8, K=1, M=32, R=10:  --irs-to-user "conj(hrc[M,R])" --bs-to-irs "G"',
    ),
    "parts of each link": (
        {"Hr": {"re": real(4, 16), "im": real(4, 16)}, "G": {"re": real(16, 8), "im": real(16, 8)}},
        'N=8, K=4, M=16, R=1:  --irs-to-user "Hr.re + 1j*Hr.im" --bs-to-irs "G.re + 1j*G.im"',
    ),
}


@pytest.mark.parametrize("case", WITHOUT_SURFACE)
def test_no_surface_is_invented(case):
    arrays, expected = WITHOUT_SURFACE[case]
    lines = suggestions(arrays)
    assert lines[0] == expected
    assert all("M=0" in line for line in lines)


@pytest.mark.parametrize("case", WITH_SURFACE)
def test_a_surface_comes_first_and_a_reading_without_it_follows(case):
    arrays, expected = WITH_SURFACE[case]
    first, second = suggestions(arrays)
    assert first == expected
    assert "M=0" in second


def test_an_array_called_h_comes_before_a_surface_that_only_shapes_suggest():
    lines = suggestions({"H": channel(4, 8), "X": channel(8, 4), "s": real(4, 4)})
    assert lines[0] == 'N=8, K=4, M=0, R=1:  --direct "H"'


@pytest.mark.parametrize("case", WITHOUT_SURFACE | WITH_SURFACE)
@no_doubt
def test_every_suggestion_loads_with_the_sizes_that_it_states(case):
    arrays, _ = (WITHOUT_SURFACE | WITH_SURFACE)[case]
    for line in suggestions(arrays):
        sizes, flags = line.split(":  ")
        words = shlex.split(flags)
        keywords = [flag.removeprefix("--").replace("-", "_") for flag in words[::2]]
        options = dict(zip(keywords, words[1::2], strict=True))
        options["trial_axis"] = int(options.get("trial_axis", -1))
        channels = slpirs.load_channels(arrays, **options)
        assert sizes == f"{str(channels[0])[8:-1]}, R={len(channels)}"


def test_a_text_file_that_is_no_matrix_is_listed_with_its_fault(tmp_path):
    (tmp_path / "Hd.csv").write_text("0,5\n1,5")
    assert re.search(r"Hd .*line 1 holds '0,5'", describe(tmp_path))


@pytest.mark.parametrize("kind", ["v5", "v7.3"])
def test_inspect_lists_the_arrays_and_offers_the_right_reading_first(tmp_path, kind):
    links = example()
    trials = [{name: link[..., r] for name, link in links.items()} for r in range(6)]
    table, readings, _ = describe(
        write(tmp_path / "a.mat", kind, {"ch": trials, "p": np.ones((1, 1))})
    ).split("\n\n")
    assert "ch(:).G   5 x 4  complex, 6 of them" in table
    options = """--direct "ch(:).Hd'" --irs-to-user "ch(:).Hr'" --bs-to-irs "ch(:).G\""""
    assert readings.splitlines()[1] == f"  N=4, K=3, M=5, R=6:  {options}"


def test_inspect_lists_the_arrays(tmp_path, capsys):
    assert main(["inspect", channel_file(tmp_path / "mine.npz")[0]]) == 0
    assert "--bs-to-irs" in capsys.readouterr().out


def test_trials_that_lie_side_by_side_get_advice_that_works():
    direct = gaussian(np.random.default_rng(0), 4, 3, 12)
    pages = {"Hd": np.hstack(list(np.moveaxis(direct, -1, 0)))}  # as writematrix lays them
    assert 'order="F"' in describe(pages)
    reshaped = {"Hd": pages["Hd"].reshape(4, 3, -1, order="F")}
    assert np.array_equal(reshaped["Hd"], direct)
    assert 'order="F"' not in describe(reshaped)
