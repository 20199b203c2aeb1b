"""Opening files, packed or not. What a file unpacks to is measured before any of it is kept."""

import bz2
import functools
import gzip
import io
import lzma
import os
import re
import sys
import tarfile
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

import attrs

from factormix.core import FactormixError
from factormix.core.engine import available_memory, require_memory

_PACKINGS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_HEAD = 4096
_CHUNK = 2**22


@attrs.frozen(eq=False, slots=False)
class File:
    """Bytes that can be opened again and again. ``path`` is set if they lie on disk as they are."""

    open: Callable[[], IO[bytes]]
    size: int
    name: str
    path: Path | None = None

    @functools.cached_property
    def head(self) -> bytes:
        with self.open() as stream:
            return stream.read(_HEAD)

    def read(self) -> bytes:
        require_memory(2 * self.size, f"Reading {self.name}", "Use a smaller file.")
        with self.open() as stream:
            return stream.read()

    def seekable(self) -> Any:
        """For a library that takes a path or a file."""
        return self.path or io.BytesIO(self.read())


def open_file(path: str | os.PathLike[str]) -> File:
    try:
        if str(path) != "-" and os.path.isfile(path):
            absolute = Path(path).absolute()
            absolute.open("rb").close()
            return File(lambda: absolute.open("rb"), absolute.stat().st_size, str(path), absolute)
        raw = sys.stdin.buffer.read() if str(path) == "-" else Path(path).read_bytes()
    except OSError as error:
        raise FactormixError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    return File(functools.partial(io.BytesIO, raw), len(raw), str(path))


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    return open_file(path).read()


def require_room(name: str, size: float) -> None:
    if size > max(most := available_memory() / 4, 2**26):
        raise FactormixError(
            f"{name} unpacks to more than {most / 1e9:,.1f} GB, a quarter of the free memory. Use "
            "fewer rows, or save it as h5ad, zarr or Parquet, which are read block by block."
        )


def unpacked(file: File) -> File:
    """The contents of gzip, bzip2 or xz; any other file as it is."""
    for magic, unpack in _PACKINGS.items():
        if re.match(magic, file.head):
            size = 0
            opener = functools.partial(_opened, unpack, file)
            with opener() as stream:
                while chunk := stream.read(_CHUNK):
                    size += len(chunk)
                    if size % (8 * _CHUNK) == 0:
                        require_room(file.name, size)
            return File(opener, size, re.sub(r"\.(gz|bz2|xz)$", "", file.name))
    return file


def _opened(unpack: Any, file: File) -> IO[bytes]:
    return unpack(file.seekable())


def _is_content(name: str) -> bool:
    return not any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(name).parts)


def members(file: File) -> list[File] | None:
    """The files in a zip or tar archive, less what operating systems leave there."""
    if file.head.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(file.read()))
        entries = [
            File(functools.partial(archive.open, info), info.file_size, info.filename)
            for info in archive.infolist()
            if not info.is_dir()
        ]
    elif file.head[257:262] == b"ustar":
        tape: Any = tarfile.open(fileobj=io.BytesIO(file.read()))  # noqa: SIM115  # In memory.
        entries = [
            File(functools.partial(tape.extractfile, info), info.size, info.name)
            for info in tape.getmembers()
            if info.isfile()
        ]
    else:
        return None
    require_room(file.name, sum(member.size for member in entries))
    return [member for member in entries if _is_content(member.name)]
