"""The arrays of a source: files, folders, zips or a mapping.

A file's content decides its format. Its suffix decides only whether it is taken from a folder.
"""

import bz2
import copy
import io
import os
import posixpath
import re
import zipfile
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from ..model import checks
from . import matlab, text
from .disk import PathLike, as_path, existing_file
from .links import PARTS, Link, LinkName, name_pattern
from .variables import (
    ENTRY_BYTES,
    READING_BYTES,
    File,
    NameFilter,
    Variable,
    as_name,
    in_memory,
    kind_of,
    name_after,
    reporting_damage,
    require_memory,
)

Source = PathLike | Sequence[PathLike] | Mapping[str, Any]

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
SUFFIXES = (".mat", ".npz", ".npy", ".h5", ".hdf5", ".hdf", *TEXT_SUFFIXES)
MAX_VARIABLE_ENTRIES = 500_000_000
_MEMORY_PER_UNPACKED_BYTE = 4  # a zip's member, and the arrays that are read from it
_NPY_HEADER_BYTES = 16_384  # NumPy itself refuses a longer header
_ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_PIECE_BYTES = 4096  # of a member at a time, which bounds what LZMA can unpack in one read
_LISTED = 40  # arrays in a message

_NOT_PICKLE = (
    "is a PyTorch or pickle file, which could run any code when opened, so slpirs never "
    "unpickles. If you trust it, load it in Python and save the arrays: "
    'np.savez("channels.npz", Hd=Hd.numpy(force=True), ...)'
)


def read_arrays(source: Source, *variables: str) -> dict[str, np.ndarray]:
    """Return the numeric arrays of a source, shaped as their author saw them.

    Scale, join or slice them with NumPy, and pass the result to `load_channels`. Text, logical
    arrays and objects are left out, and nothing is unpickled.

    Args:
        source: A MAT v5, MAT v7.3, HDF5, .npz, .npy or text file, a list of files, a folder or a
            zip.
        *variables: The arrays, structs or cell arrays to read, if not all of them.

    Returns:
        A dict under the names that links use: `Hd`, `ch.Hd`, `A{2}`, `ch(3).G`. The array of a
        .npy or text file has the file's name. A name that several files hold is prefixed with
        each file's, as in `run1.Hd`.

    Examples:
        >>> import pathlib, tempfile, scipy.io
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "mine.mat")
        ...     scipy.io.savemat(path, {"ch": {"Hd": np.ones((4, 2))}, "note": "indoors"})
        ...     arrays = read_arrays(path)
        >>> {name: array.shape for name, array in arrays.items()}
        {'ch.Hd': (4, 2)}
    """
    for name in variables:
        checks.instance("each variable", name, str, "a name")
    contents = Contents(source, variables or None)
    chosen = [variable for variable in contents.variables if variable.numeric]
    for name in variables:
        if not any(_is_within(variable, [name]) for variable in chosen):
            raise ValueError(
                f"{contents.label} has no numeric array {name!r}; it holds {contents.listing()}"
            )
    if variables:
        chosen = [variable for variable in chosen if _is_within(variable, variables)]
    if not chosen:
        raise ValueError(f"{contents.label} has no numeric array; it holds {contents.listing()}")

    counts = Counter(variable.name for variable in chosen)
    named = {}
    for variable in chosen:
        if counts[variable.name] > 1:
            named[f"{as_name(variable.file)}.{variable.name}"] = variable
        else:
            named[variable.name] = variable
    if len(named) < len(chosen):
        raise ValueError(
            f"{contents.label} has arrays whose names and file names are the same; read one file "
            "at a time"
        )
    sizes = [variable.size for variable in chosen]
    needed = ENTRY_BYTES * sum(sizes) + READING_BYTES * max(sizes)
    require_memory(needed, contents.label, "Name the variables that you need")
    return {name: _without_small_integers(variable.read()) for name, variable in named.items()}


def _is_within(variable: Variable, names: Collection[str]) -> bool:
    """Return whether an array has one of these names, or is a field or cell of one."""
    for name in names:
        if variable.name == name or variable.name.startswith((name + ".", name + "(", name + "{")):
            return True
    return False


def _without_small_integers(array: np.ndarray) -> np.ndarray:
    """MATLAB stores whole doubles as small integers, on which arithmetic would wrap around."""
    if array.dtype.kind in "iu" and array.dtype.itemsize < 8:
        return array.astype(float)
    return array


class Contents:
    """The variables of a source, most of them not yet read.

    Args:
        source: As in `load_channels`.
        names: If given, only the top-level variables with which these begin are opened.
    """

    def __init__(self, source: Source, names: Collection[str] | None = None) -> None:
        top_level_names = {_top_level(name) for name in names or ()}

        def wanted(name: str) -> bool:
            return names is None or _top_level(name) in top_level_names

        self.source = source
        self.variables: list[Variable] = []
        if isinstance(source, Mapping):
            self.label = "the mapping"
            chosen = {key: source[key] for key in source if wanted(as_name(str(key)))}
            self.variables += in_memory("", chosen)
            return
        paths = _paths(source)
        self.label = str(paths[0])
        if len(paths) > 1:
            self.label = f"the list of {len(paths)} files"
        for path in paths:
            self.variables += _path_variables(path, wanted)

    def named(self, variable: str) -> list[Variable]:
        """Return the arrays of this name: several if it has a colon, or is in several files."""
        pattern = name_pattern(variable)
        return [found for found in self.variables if pattern.fullmatch(found.name)]

    def link(self, role: str, name: LinkName) -> Link:
        """Return the link of this name, with its real and imaginary arrays joined if it has two."""
        variables = self._numeric(role, name.variable)
        if not name.imaginary and PARTS not in name.axes:
            return Link(name, variables)

        imaginary = []
        if name.imaginary:
            imaginary = self._numeric(role, name.imaginary)
        for part in variables + imaginary:
            if part.kind == "complex":
                raise ValueError(
                    f'{role}="{name}" joins real and imaginary parts, but {part.name} is complex '
                    "already"
                )
        if not name.imaginary:
            return Link(name, variables)
        if [part.shape for part in variables] != [part.shape for part in imaginary]:
            raise ValueError(
                f'{role}="{name}" needs two parts of one shape, but they are '
                f"{_describe_shapes(variables)} and {_describe_shapes(imaginary)}"
            )
        return Link(name, list(map(_joined, variables, imaginary)))

    def _numeric(self, role: str, name: str) -> list[Variable]:
        """Return the arrays of this name, if there are some and all of them can be read."""
        variables = self.named(name)
        if not variables:
            raise ValueError(
                f"{role}: {self.label} has no array {name!r}; it holds {self.listing()}"
            )
        for variable in variables:
            if variable.fault:
                raise ValueError(f"{role}: {variable.fault}")
            if not variable.numeric:
                raise ValueError(
                    f"{role}: {variable.name} must be a numeric array, but it is of type "
                    f"{variable.kind}"
                )
            if variable.size > MAX_VARIABLE_ENTRIES:
                raise ValueError(
                    f"{role}: {variable.name} has shape {variable.shape}, past the limit of "
                    f"{MAX_VARIABLE_ENTRIES:,} entries"
                )
        return variables

    def grouped(self) -> dict[str, list[Variable]]:
        """Return the arrays by name. Cells or structs that are alike share one, with a colon."""
        by_colon_name = defaultdict(list)
        for variable in self.variables:
            colon_name = re.sub(r"(?<=[({])\d+", ":", variable.name, count=1)
            by_colon_name[colon_name].append(variable)
        groups = defaultdict(list)
        for colon_name, members in by_colon_name.items():
            if len({(member.shape, member.numeric) for member in members}) == 1:
                groups[colon_name] = members
            else:
                for member in members:
                    groups[member.name].append(member)
        return dict(groups)

    def listing(self) -> str:
        """Return all that the source holds, for a message."""
        entries = []
        for name, variables in Contents(self.source).grouped().items():
            first = variables[0]
            if first.numeric:
                entries.append(f"{name} {first.shape}")
            else:
                entries.append(f"{name} ({first.fault or first.kind})")
        listing = ", ".join(entries[:_LISTED]) or "nothing"
        if len(entries) > _LISTED:
            listing += f" and {len(entries) - _LISTED} more"
        return listing


def _top_level(name: str) -> str:
    return re.split(r"[.({]", name)[0]


def _describe_shapes(variables: list[Variable]) -> str:
    counts = Counter(variable.shape for variable in variables)
    return " + ".join(f"{count} × {shape}" for shape, count in counts.most_common(3))


def _joined(real: Variable, imaginary: Variable) -> Variable:
    def read() -> np.ndarray:
        values = np.empty(real.shape, complex)
        values.real = real.read()
        values.imag = imaginary.read()
        return values

    return real._replace(kind="complex", read=read)


# Folders and zips


def _paths(source: Any) -> list[Path]:
    if isinstance(source, str | os.PathLike):
        return [as_path("source", source)]
    if not isinstance(source, list | tuple):
        raise TypeError(
            f"source must be a path, a list of paths or a mapping of arrays, got {source!r:.60}"
        )
    if not source:
        raise ValueError("source is an empty list of files")
    return [as_path("source", path) for path in source]


def _path_variables(path: Path, wanted: NameFilter) -> list[Variable]:
    """Return the variables of a folder, a zip or a single file."""
    if path.is_dir():
        entries = [entry for entry in path.iterdir() if _is_taken(entry.name)]
        files = [File(entry) for entry in entries if not entry.is_dir()]
        if not files:
            raise ValueError(f"the folder {path} holds no file that ends in {', '.join(SUFFIXES)}")
        return _folder_variables(files, wanted)
    file = File(existing_file(path))
    if _first_bytes(file).startswith(b"PK") and not _is_npz(file):
        return _zip_variables(file, wanted)
    return _file_variables(file, wanted)


def _is_taken(name: str) -> bool:
    """Return whether the file of this name, within a folder or zip, may hold channels."""
    path = PurePosixPath(name)
    is_hidden = any(part.startswith((".", "__MACOSX")) for part in path.parts)
    return path.suffix.lower() in SUFFIXES and not is_hidden


def _natural_order(file: File) -> str:
    """Return a key that sorts run2 before run10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), file.path.name)


def _folder_variables(files: list[File], wanted: NameFilter) -> list[Variable]:
    """Return the variables of a folder's files.

    Folders also hold notes and exports. So a text file that is no matrix matters only when it is
    named, and one that repeats the name of a binary file's array is passed over.
    """
    variables = []
    text_files = []
    for file in sorted(files, key=_natural_order):
        if file.path.suffix.lower() in TEXT_SUFFIXES:
            text_files.append(file)
        else:
            variables += _file_variables(file, wanted)

    binary_names = {variable.name for variable in variables}
    for file in text_files:
        name = name_after(file.path)
        if name in binary_names or not wanted(name):
            continue
        try:
            variables.append(_text_variable(file))
        except (ValueError, OSError) as error:
            variables.append(Variable(name, "text", fault=str(error)))
    return variables


def _zip_members(file: File) -> list[zipfile.ZipInfo]:
    """Return the members of a zip, if they can be unpacked."""
    with reporting_damage(file.path), file.open() as stream, zipfile.ZipFile(stream) as archive:
        members = archive.infolist()
    for member in members:
        if member.filename.endswith("data.pkl"):
            raise ValueError(f"{file.path} {_NOT_PICKLE}")
        if member.filename in ("xl/workbook.xml", "META-INF/manifest.xml"):
            raise ValueError(f"{file.path} is a workbook. Save each of its matrices as a CSV file")
        if member.flag_bits & 1:
            raise ValueError(f"{file.path} is encrypted. Unpack it, and name the folder")
        if member.compress_type not in _ZIP_METHODS:
            raise ValueError(
                f"{file.path} is not compressed by Deflate, bzip2 or LZMA. Unpack it, and name the "
                "folder"
            )
    return members


def _is_npz(file: File) -> bool:
    only_npy = all(member.filename.endswith(".npy") for member in _zip_members(file))
    return only_npy and file.path.suffix.lower() != ".zip"


def _zip_variables(file: File, wanted: NameFilter) -> list[Variable]:
    """Return the variables of a zip, which is unpacked in memory.

    A folder that holds everything is looked through, and any other folder is a struct.
    """
    members = [member for member in _zip_members(file) if _is_taken(_member_path(member))]
    if not members:
        raise ValueError(f"the zip {file.path} holds no file that ends in {', '.join(SUFFIXES)}")
    top = posixpath.commonpath([posixpath.dirname(_member_path(member)) for member in members])

    by_struct = defaultdict(list)
    for member in members:
        path = Path(_member_path(member)).relative_to(top)
        struct = "".join(as_name(re.sub(r"\W", "_", part)) + "." for part in path.parent.parts)
        is_one_array = path.suffix.lower() in (".npy", *TEXT_SUFFIXES)
        if (struct or is_one_array) and not wanted(struct + name_after(path)):
            continue
        if path.suffix.lower() in TEXT_SUFFIXES:
            text.check_size(file.path / _member_path(member), member.file_size)
        by_struct[struct].append(member)
    unpacked = sum(member.file_size for group in by_struct.values() for member in group)
    advice = "Unpack it, and name the folder or the files that you need"
    require_memory(_MEMORY_PER_UNPACKED_BYTE * unpacked, str(file.path), advice)

    variables = []
    for struct, group in by_struct.items():
        files = _unpack(file, group)
        if struct:
            fields = _folder_variables(files, wanted=lambda name: True)
            variables += [field._replace(name=struct + field.name) for field in fields]
        else:
            variables += _folder_variables(files, wanted)
    return variables + _named_as_in_npz(file, wanted, variables)


def _named_as_in_npz(file: File, wanted: NameFilter, found: list[Variable]) -> list[Variable]:
    """Return the arrays that are asked for by their whole path, as run_Hd for run/Hd.npy.

    Release 1.1 read every zip as a .npz file, and so knew no other names.
    """
    is_everything_wanted = wanted("")
    if is_everything_wanted:
        return []
    names = {variable.name for variable in found}
    return list(_npz_variables(file, lambda name: wanted(name) and name not in names))


def _member_path(member: zipfile.ZipInfo) -> str:
    """Return a member's path with forward slashes, which some tools on Windows do not write."""
    return member.filename.replace("\\", "/").lstrip("/")


def _unpack(file: File, members: list[zipfile.ZipInfo]) -> list[File]:
    files = []
    with reporting_damage(file.path), file.open() as stream, zipfile.ZipFile(stream) as archive:
        for member in members:
            content = io.BytesIO()
            with _open_member(archive, member) as packed:
                for piece in iter(partial(packed.read, _PIECE_BYTES), b""):
                    content.write(piece)
                    if content.tell() > member.file_size:
                        raise ValueError(f"{member.filename} is longer than its stated size")
            files.append(File(file.path / _member_path(member), content.getvalue()))
    return files


def _open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    """Open a member. For bzip2, zipfile would unpack gigabytes at the first small read."""
    if member.compress_type != zipfile.ZIP_BZIP2:
        return archive.open(member)
    as_stored = copy.copy(member)
    as_stored.compress_type = zipfile.ZIP_STORED
    as_stored.file_size = member.compress_size
    del as_stored.CRC  # it is that of the unpacked bytes, and bzip2 checks its own
    return bz2.open(archive.open(as_stored))


# Single files


def _first_bytes(file: File) -> bytes:
    with file.open() as stream:
        return stream.read(128)


def _file_variables(file: File, wanted: NameFilter) -> list[Variable]:
    stem = file.path.stem
    return [variable._replace(file=stem) for variable in _read_by_format(file, wanted)]


def _read_by_format(file: File, wanted: NameFilter) -> Iterable[Variable]:
    start = _first_bytes(file)
    if not start:
        raise ValueError(f"{file.path} is empty")
    if start.startswith(b"PK"):
        return _npz_variables(file, wanted)
    if start.startswith(b"\x93NUMPY"):
        return _npy_variables(file, wanted)
    if start.startswith((b"MATLAB 7.3", b"\x89HDF")) or matlab.is_hdf5(file):
        return matlab.hdf5_variables(file, wanted)
    if start[124:] in (b"\x00\x01IM", b"\x01\x00MI"):  # the version, and the byte order
        return matlab.mat5_variables(file, wanted)
    if start.startswith((b"# Created by Octave", b"# name:", b"Octave-1-")):
        raise ValueError(
            f"{file.path} is not a MAT file, but in Octave's own format. In Octave, load it and "
            "run: save -v7 channels.mat"
        )
    if start.startswith(b"\x80"):
        raise ValueError(f"{file.path} {_NOT_PICKLE}")
    if start.startswith(b"MATLAB 5.0"):
        raise ValueError(f"{file.path} is truncated or damaged (its header is cut short)")
    if text.encoding_of(start):
        return [_text_variable(file)]
    raise ValueError(
        f"{file.path} is not a MAT v5, MAT v7.3, HDF5, .npz, .npy, zip or text file. From MATLAB "
        "or Octave, write one with save -v7"
    )


def _text_variable(file: File) -> Variable:
    """Return the matrix in a text file, whose shape is known only once it is read."""
    encoding = text.encoding_of(_first_bytes(file))
    if encoding is None:
        raise ValueError(f"{file.path} is not text")
    matrix = text.read_matrix(file, encoding)
    name = name_after(file.path)
    return Variable(name, kind_of(matrix.dtype), matrix.shape, matrix.view, file=file.path.stem)


def _npy_variables(file: File, wanted: NameFilter) -> Iterator[Variable]:
    def read() -> np.ndarray:
        with reporting_damage(file.path), file.open() as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    name = name_after(file.path)
    if wanted(name):
        with reporting_damage(file.path), file.open() as stream:
            yield _npy_header(name, stream)._replace(read=read)


def _npz_variables(file: File, wanted: NameFilter) -> Iterator[Variable]:
    def read(member: zipfile.ZipInfo) -> np.ndarray:
        with reporting_damage(file.path), file.open() as stream, zipfile.ZipFile(stream) as archive:
            return np.lib.format.read_array(_open_member(archive, member), allow_pickle=False)

    members = [member for member in _zip_members(file) if member.filename.endswith(".npy")]
    with reporting_damage(file.path), file.open() as stream, zipfile.ZipFile(stream) as archive:
        for member in members:
            name = as_name(member.filename.removesuffix(".npy"))
            if wanted(name):
                header = _npy_header(name, _open_member(archive, member))
                yield header._replace(read=partial(read, member))


def _npy_header(name: str, stream: IO[bytes]) -> Variable:
    """Return the kind and shape of the array in a .npy stream."""
    header = io.BytesIO(stream.read(_NPY_HEADER_BYTES))
    if np.lib.format.read_magic(header) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(header)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(header)
    if dtype.hasobject:
        return Variable(name, "pickled object, which is never opened", shape)
    return Variable(name, kind_of(dtype), shape)
