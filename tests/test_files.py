import tempfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import slpirs
from slpirs.files.links import LinkName, parse_link

from .helpers import gaussian

NAMES = {"direct": "Hd'", "irs_to_user": "Hr'", "bs_to_irs": "G"}
FORMATS = ["v5", "v7.3", "npz"]


def as_matlab_keeps(array):
    return array[..., 0] if array.ndim == 3 and array.shape[-1] == 1 else array


def write(path, kind, variables):
    """Write a file as NumPy or MATLAB would; a dot in a name makes a struct."""
    if kind == "npz":
        with open(path, "wb") as file:
            np.savez(file, **variables)
    elif kind == "v5":
        nested = {}
        for name, array in variables.items():
            struct, _, field = name.rpartition(".")
            (nested.setdefault(struct, {}) if struct else nested)[field] = as_matlab_keeps(array)
        scipy.io.savemat(path, nested, appendmat=False, do_compression=True)
    else:
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, array in variables.items():
                stored = as_matlab_keeps(array).T
                parts = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
                item = file.create_dataset(name.replace(".", "/"), data=parts if np.iscomplexobj(stored) else stored)
                item.attrs["MATLAB_class"] = np.bytes_("double")
        with open(path, "r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def example(trials=6):
    rng = np.random.default_rng(0)
    return {"Hd": gaussian(rng, 4, 3, trials), "Hr": gaussian(rng, 5, 3, trials), "G": gaussian(rng, 5, 4, trials)}


identifiers = st.from_regex(r"[A-Za-z][A-Za-z0-9_]{0,6}", fullmatch=True)


@given(st.lists(identifiers, min_size=1, max_size=3), st.lists(st.sampled_from(["'", ".'"]), max_size=4))
def test_marks_compose_as_in_matlab(parts, marks):
    matrix = expected = np.array([[1j, 2 + 1j]])
    for mark in marks:
        expected = expected.conj().T if mark == "'" else expected.T
    name = parse_link(f" {'.'.join(parts)}{''.join(marks)} ")
    turned = matrix.T if name.transposed else matrix
    assert name.variable == ".".join(parts) and np.array_equal(turned.conj() if name.conjugated else turned, expected)
    assert parse_link(str(name)) == name


@settings(max_examples=300)
@given(st.text("Hd1._'() conj;=-\n", max_size=10) | st.text(max_size=10))
def test_any_text_parses_or_is_refused(text):
    try:
        name = parse_link(text)
    except ValueError as error:
        assert "not a link name" in str(error)
    else:
        assert name.variable in text and parse_link(str(name)) == name


@pytest.mark.parametrize("text", ["", "'", "Hd.", "Hd(:,1)", "2*Hd", "__import__('os')", "a..b", "H d"])
def test_expressions_are_refused(text):
    with pytest.raises(ValueError, match="not a link name"):
        parse_link(text)


@settings(max_examples=120)
@given(st.data(), st.sampled_from(FORMATS), st.integers(-3, 2), st.lists(st.integers(1, 3), min_size=4, max_size=4))
def test_channels_survive_the_round_trip(data, kind, axis, sizes):
    (n, k, m, trials), rng, variables, names, truth = sizes, np.random.default_rng(0), {}, {}, {}
    for link, shape in {"bs_to_irs": (m, n), "irs_to_user": (k, m), "direct": (k, n)}.items():
        if link == "direct" and data.draw(st.booleans()):
            truth[link] = np.zeros((trials, *shape))
            continue
        dtype = data.draw(st.sampled_from([np.complex128, np.complex64, np.float64, np.float32, np.int16, np.uint8]))
        values = rng.integers(1, 99, (trials, *shape, 2)) @ [1, 1j if np.dtype(dtype).kind == "c" else 0]
        shared = link != "bs_to_irs" and data.draw(st.booleans())
        truth[link] = values[[0] * trials] if shared else values
        name = LinkName(data.draw(st.sampled_from(["", "ch."])) + link, *data.draw(st.tuples(*[st.booleans()] * 2)))
        stored = (values.conj() if name.conjugated else values).astype(dtype)
        stored = stored.mT if name.transposed else stored
        if not shared and kind != "npz" and axis % 3 < 2 and np.moveaxis(stored, 0, axis).shape[-1] == 1:
            kind = "npz"  # MATLAB would drop that last axis, and leave a matrix that reads as shared
        variables[name.variable], names[link] = stored[0] if shared else np.moveaxis(stored, 0, axis), str(name)
    with tempfile.TemporaryDirectory() as folder:
        path = write(Path(folder) / data.draw(st.sampled_from(["a.mat", "B.MAT", "é x.Npz", "bare"])), kind, variables)
        channels = slpirs.load_channels(path, **names, trial_axis=axis)
    for link, expected in truth.items():
        assert np.array_equal([getattr(channel, link) for channel in channels], expected)


@pytest.mark.parametrize("kind", ["v5", "v7.3"])
def test_trials_first_with_one_antenna_whose_axis_matlab_dropped(tmp_path, kind):
    rng = np.random.default_rng(0)
    variables = {"Hd": gaussian(rng, 6, 3, 1), "Hr": gaussian(rng, 6, 3, 5), "G": gaussian(rng, 6, 5, 1)}
    path = write(tmp_path / "a.mat", kind, variables)
    channels = slpirs.load_channels(path, direct="Hd", irs_to_user="Hr", bs_to_irs="G", trial_axis=0)
    assert np.array_equal([channel.bs_to_irs for channel in channels], variables["G"])


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"direct": "hd'"}, r"no array 'hd'.*G \(5, 4, 6\)"),
        ({"direct": "Hd"}, 'would fit with direct="Hd\'"'),
        ({"bs_to_irs": "G.'"}, 'would fit with bs_to_irs="G"'),
        ({"trial_axis": 0}, "would fit with trial_axis=2"),
        ({"bs_to_irs": "Hd"}, "No transpose or trial_axis helps"),
        ({"bs_to_irs": None}, "name both"),
        (dict.fromkeys(NAMES), r"name the links .*Hd \(4, 3, 6\)"),
    ],
)
def test_mistakes_are_explained(tmp_path, kind, change, message):
    with pytest.raises(ValueError, match=message):
        slpirs.load_channels(write(tmp_path / "a.mat", kind, example()), **NAMES | change)


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("share", [0.1, 0.5, 0.98])
def test_a_truncated_file_is_named(tmp_path, kind, share):
    path = write(tmp_path / "a.mat", kind, example())
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=r"a\.mat is truncated"):
        slpirs.load_channels(path, **NAMES)


def test_missing_and_foreign_files(tmp_path):
    (tmp_path / "notes.mat").write_text("# Created by Octave\n" * 20)
    for load in (lambda path: slpirs.load_channels(path, **NAMES), slpirs.load_result):
        with pytest.raises(FileNotFoundError, match=r"absent\.mat does not exist"):
            load(tmp_path / "absent.mat")
        with pytest.raises(ValueError, match=r"notes\.mat is not a"):
            load(tmp_path / "notes.mat")


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the file was unpickled",)


def test_nothing_is_unpickled(tmp_path):
    path = write(tmp_path / "a.npz", "npz", example() | {"Trap": np.array([Trap()])})
    assert len(slpirs.load_channels(path, **NAMES)) == 6
    with pytest.raises(ValueError, match=r"must be a numeric array.*object"):
        slpirs.load_channels(path, direct="Trap")
    with pytest.raises(ValueError, match="not a slpirs result"):
        slpirs.load_result(path)


def test_a_nan_names_its_trial_and_a_sparse_link_loads(tmp_path):
    variables = example()
    variables["G"][1, 2, 4] = np.nan
    with pytest.raises(ValueError, match=r"trial 4: bs_to_irs .* NaN"):
        slpirs.load_channels(write(tmp_path / "a.mat", "v5", variables), **NAMES)
    scipy.io.savemat(tmp_path / "b.mat", {"H": scipy.sparse.eye(2)})
    assert np.array_equal(slpirs.load_channels(tmp_path / "b.mat", direct="H")[0].direct, np.eye(2))


def test_a_result_from_a_newer_release_asks_for_an_upgrade(tmp_path):
    np.savez(tmp_path / "r.npz", header='{"format": 99}')
    with pytest.raises(ValueError, match="upgrade slpirs"):
        slpirs.load_result(tmp_path / "r.npz")
