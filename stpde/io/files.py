"""The files that a path holds: itself, or what it unpacks to."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from stpde.errors import InputError
from stpde.io.kinds import Kind, kind_of
from stpde.io.text import MAX_BYTES, read_bytes, require_file, tidy

MAX_DEPTH, MAX_MEMBERS = 4, 10_000
# An archive may unpack to so many times its size, or to so many bytes.
MAX_EXPANSION, ALWAYS_ALLOWED = 200, 64 * 2**20
STREAMS: dict[str, Any] = {Kind.GZIP: gzip, Kind.BZIP2: bz2, Kind.XZ: lzma}
SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
SHAPEFILE_INDICES = (".sbn", ".sbx", ".qix", ".qpj", ".qmd", ".shp.xml")
GEODATABASE_PART = re.compile(r"(.*\.gdb)/([^/]+)", re.IGNORECASE)
LITTER = re.compile(r"(^|/)(__MACOSX/|\.[^./]|Thumbs\.db$)")
DAMAGE = (
    *(zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError),
    *(EOFError, OSError, OverflowError, RuntimeError, ValueError),
)


class File(NamedTuple):
    name: str  # with that of any archive before it
    kind: str
    content: bytes
    companions: Mapping[str, bytes] = {}  # by suffix; or a geodatabase's tables, by name

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem


class Allowance:
    """The bytes that a file may still unpack to."""

    def __init__(self, name: str, size: int) -> None:
        self._name = name
        self.left = self._limit = min(max(MAX_EXPANSION * size, ALWAYS_ALLOWED), MAX_BYTES)

    def spend(self, size: int) -> None:
        self.left -= size
        if size < 0 or self.left < 0:
            raise InputError(
                f"{self._name} unpacks to over {self._limit // 2**20:,} MiB, the limit for its "
                f"size. Give the data as a plain CSV or Parquet file of under "
                f"{MAX_BYTES // 2**30} GiB."
            )


def files_in(path: Path) -> list[File]:
    """A shapefile counts as one, with the parts that share its name."""
    if path.is_dir() and path.suffix.lower() == ".gdb":
        members = _read_each(sorted(path.iterdir()), f"{path.name}/")
    else:
        members = {path.name: read_bytes(path)}
        suffixes = [*SHAPEFILE_PARTS, *map(str.upper, SHAPEFILE_PARTS)]
        beside: dict[str, list[Path]] = {
            Kind.SHAPEFILE: [path.with_suffix(suffix) for suffix in suffixes],
            Kind.GEOPACKAGE: [path.with_name(f"{path.name}-wal")],  # edits still open in QGIS
        }
        members = _read_each(beside.get(kind_of(members[path.name]), [])) | members
    allowance = Allowance(path.name, sum(map(len, members.values())))
    if not (files := list(_unpacked(members, allowance, 0))):
        raise InputError(f"{path.name} holds no files.")
    return files


def checked_zip(file: File, allowance: Allowance) -> zipfile.ZipFile:
    """The archive, if reading all of it keeps within the allowance."""
    archive = zipfile.ZipFile(io.BytesIO(file.content))
    for member in archive.infolist():
        if member.flag_bits & 1:
            raise InputError(f"{file.name} is locked with a password. Unzip it first.")
        # With other methods, Python does not stop at the size that a member declares.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{file.name} is not compressed by Deflate. Unzip it first.")
        allowance.spend(member.file_size)
    return archive


def _read_each(paths: list[Path], prefix: str = "") -> dict[str, bytes]:
    found = [path for path in paths if path.is_file()]
    for path in found:
        require_file(path)
    return {prefix + path.name: path.read_bytes() for path in found}


def _unpacked(members: dict[str, bytes], allowance: Allowance, depth: int) -> Iterator[File]:
    for file in _grouped(members):
        if file.kind not in (Kind.ZIP, Kind.TAR, *STREAMS):
            yield file
            continue
        if depth == MAX_DEPTH:
            raise InputError(f"{file.name} lies in {depth} archives, the limit. Unpack it first.")
        try:
            inner = _members(file, allowance)
        except InputError:
            raise
        except DAMAGE as error:
            raise InputError(f"{file.name} is {file.kind}, but damaged ({error}).") from None
        yield from _unpacked(inner, allowance, depth + 1)


def _members(file: File, allowance: Allowance) -> dict[str, bytes]:
    if file.kind in STREAMS:
        with STREAMS[file.kind].open(io.BytesIO(file.content)) as stream:
            while block := stream.read(2**20):  # measured first, in little memory
                allowance.spend(len(block))
            stream.seek(0)
            return {re.sub(r"\.(gz|bz2|xz)$", "", file.name, flags=re.IGNORECASE): stream.read()}
    found = {}
    for number, (name, content) in enumerate(_archived(file, allowance)):
        if number == MAX_MEMBERS:
            raise InputError(f"{file.name} holds over {MAX_MEMBERS:,} files, the limit.")
        if not LITTER.search(name := tidy(name.replace("\\", "/"))):
            name = f"{file.name}/{name}"
            found[f"{name} ({number + 1})" if name in found else name] = content
    return found


def _archived(file: File, allowance: Allowance) -> Iterator[tuple[str, bytes]]:
    if file.kind == Kind.ZIP:
        archive = checked_zip(file, allowance)
        for member in archive.infolist():
            if not member.filename.endswith("/"):
                yield member.filename, archive.open(member).read(member.file_size + 1)
        return
    with tarfile.open(fileobj=io.BytesIO(file.content), mode="r:") as tar:
        for entry in tar:
            if entry.isfile() and (stream := tar.extractfile(entry)):
                allowance.spend(entry.size)
                yield entry.name, stream.read()


def _grouped(members: dict[str, bytes]) -> list[File]:
    """The members, with the parts of each shapefile, GeoPackage or geodatabase as one file."""
    folded = {name.lower(): content for name, content in members.items()}
    files, taken = [], set()
    geodatabases: dict[str, dict[str, bytes]] = defaultdict(dict)
    for name, content in members.items():
        if part := GEODATABASE_PART.fullmatch(name):
            geodatabases[part[1]][part[2]] = content
            continue
        kind, parts = kind_of(content), {}
        if kind == Kind.SHAPEFILE and not name.lower().endswith(".shx"):
            stem = name.lower().removesuffix(PurePosixPath(name).suffix.lower())
            parts = {suffix: stem + suffix for suffix in SHAPEFILE_PARTS + SHAPEFILE_INDICES}
        elif kind == Kind.SHAPEFILE:
            kind = "an index, as beside a .shp file"
        elif kind == Kind.GEOPACKAGE:
            parts = {suffix: name.lower() + suffix for suffix in ("-wal", "-shm")}
        taken |= set(parts.values())
        companions = {suffix: folded[key] for suffix, key in parts.items() if key in folded}
        files.append(File(name, kind, content, companions))
    files += [File(name, Kind.GEODATABASE, b"", tables) for name, tables in geodatabases.items()]
    return [file for file in files if file.name.lower() not in taken]
