"""Get the bytes of a file, pipe or archive, and tell its format by content, never by name."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import tarfile
import zipfile
import zlib
from typing import Any, Literal

import psutil
import pyarrow as pa

from cwfa_dask.data.tables.table import quote
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import listing

Format = Literal["text", "workbook", "parquet"]

_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_MAX_NESTING = 4
_BLOCK = 1 << 24
_ARCHIVE_ERRORS = (
    OSError,
    EOFError,
    ValueError,
    # zipfile raises this for a password or for a method that it lacks.
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
    pa.ArrowException,
)


def fetch(path: str) -> tuple[bytes, Format]:
    """Return the unpacked content of `path` ("-" is standard input) and its format."""
    data = _read(path)
    for _ in range(_MAX_NESTING):
        if not data:
            raise InputError("The file is empty.")
        if data.startswith(b"PAR1") and b"\0" in data[:4096]:
            return data, "parquet"
        try:
            if _is_workbook(data):
                return data, "workbook"
            stream = _unpack(data)
            if stream is None:
                return data, "text"
            with stream:
                data = _drain(stream)
        except InputError:
            raise
        except _ARCHIVE_ERRORS as error:
            raise InputError(
                f"The archive or workbook is damaged, cut short or locked ({error}). "
                "Save or copy it again."
            ) from error
    raise InputError("The file is an archive within archives. Unpack it first.")


def _read(path: str) -> bytes:
    if path == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise InputError("Nothing is piped in. Pipe a table to the command, or name a file.")
    if re.match(r"[a-z][a-z0-9]+://", path):
        raise InputError("Addresses are not read. Download the file, and give its path.")
    location = os.path.expanduser(path)
    if path != "-" and os.path.isdir(location):
        raise InputError("This is a folder. Name one file in it.")
    try:
        if path == "-":
            return _drain(sys.stdin.buffer)
        with open(location, "rb") as stream:
            if not os.path.isfile(location):
                return _drain(stream)
            _check_size(os.path.getsize(location), _size_limit())
            return stream.read()
    except FileNotFoundError as error:
        raise InputError("There is no such file.") from error
    except OSError as error:
        raise InputError(f"The file cannot be read: {error.strerror or error}.") from error


def _size_limit() -> int:
    # The bytes and the table made of them are in memory together.
    return psutil.virtual_memory().available // 2


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"The content is larger than {limit / 1e9:.1f} GB, half of the free memory. "
            "Use fewer rows or columns, or a machine with more memory."
        )


def _drain(stream: Any) -> bytes:
    """Read a stream of unknown length, which may be endless."""
    limit = _size_limit()
    content = io.BytesIO()
    while block := stream.read(_BLOCK):
        content.write(block)
        _check_size(content.tell(), limit)
    return content.getvalue()


def _is_workbook(data: bytes) -> bool:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return True
    if not data.startswith(b"PK\x03\x04"):
        return False
    return not _WORKBOOK_PARTS.isdisjoint(zipfile.ZipFile(io.BytesIO(data)).namelist())


def _unpack(data: bytes) -> Any:
    """Open the content of a compressed file or an archive; None if `data` is neither."""
    packed = io.BytesIO(data)
    if data.startswith(b"\x1f\x8b"):
        return gzip.open(packed)
    if re.match(rb"BZh[1-9](1AY&SY|\x17rE8P)", data):
        return bz2.open(packed)
    if data.startswith(b"\xfd7zXZ\0"):
        return lzma.open(packed)
    if data.startswith(b"\x28\xb5\x2f\xfd"):
        return pa.CompressedInputStream(pa.BufferReader(data), "zstd")
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = zipfile.ZipFile(packed)
        return archive.open(_sole([i.filename for i in archive.infolist() if not i.is_dir()]))
    if data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in data[:257]:
        tar = tarfile.TarFile(fileobj=packed)
        return tar.extractfile(_sole([member.name for member in tar if member.isfile()]))
    return None


def _sole(members: list[str]) -> str:
    # macOS adds hidden companions to every archive that it makes.
    files = [name for name in members if not os.path.basename(name).startswith(".")]
    if not files:
        raise InputError("The archive is empty.")
    if len(files) > 1:
        raise InputError(
            f"The archive holds {len(files)} files ({listing(map(quote, files))}). "
            "Unpack it, and name the table."
        )
    return files[0]
