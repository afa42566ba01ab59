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
from typing import Any

import pyarrow as pa

from cwfa_dask.data.tables.table import NoRowsError, quote
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.locations import explain, is_url, opened
from cwfa_dask.support.memory import available_memory
from cwfa_dask.support.messages import listing

_SIGNATURES = {
    "parquet": rb"PAR1.{0,4092}?\0",
    "SPSS": rb"\$FL[23]@\(#\)",
    "SPSS portable": rb".{40}ASCII SPSS PORT FILE",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "R": rb"(RD[XAB][23]\n)?(X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n)",
    "ARFF": rb"(?i)(\xef\xbb\xbf)?(?:\s|%[^\r\n]*+)*+@relation\s",
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_MAX_NESTING = 4
_BLOCK = 1 << 24
_ALWAYS_TRIED = 30e6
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


def fetch(path: str) -> tuple[bytes, str]:
    """Return the unpacked content of `path` and its format: text, workbook or a signature's."""
    pa.allocate_buffer(1)  # Arrow now reserves its addresses, so that `check_room` counts them
    data = _read(path)
    for _ in range(_MAX_NESTING):
        if not data:
            raise NoRowsError("The file is empty.")
        for kind, signature in _SIGNATURES.items():
            if re.match(signature, data, re.DOTALL):
                return data, kind
        try:
            if _is_workbook(data):
                return data, "workbook"
            packed = io.BytesIO(data)
            stream = _unpack(data, packed)
            if stream is None:
                return data, "text"
            with stream:
                data = _drain(stream, packed, len(data))
        except (InputError, MemoryError):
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
    location = os.path.expanduser(path)
    if path != "-" and os.path.isdir(location):
        raise InputError("This is a folder. Name one file in it.")
    try:
        if path == "-":
            return _drain(sys.stdin.buffer)
        if is_url(path) and not os.path.exists(location):
            return _download(path)
        with open(location, "rb") as stream:
            if not os.path.isfile(location):
                return _drain(stream)
            # The bytes and the table made of them are in memory together.
            check_room(2 * os.path.getsize(location))
            return stream.read()
    except FileNotFoundError as error:
        raise InputError("There is no such file.") from error
    except OSError as error:
        raise InputError(f"The file cannot be read: {error.strerror or error}.") from error


def _download(url: str) -> bytes:
    try:
        with opened(url) as remote:
            size = getattr(remote, "size", None)
            check_room(2 * (size or 0))
            # In one request, as not every server can send a part.
            return remote.read() if size else _drain(remote)
    except (InputError, MemoryError, FileNotFoundError):
        raise
    except Exception as error:  # each kind of storage has errors of its own
        raise OSError(explain(error)) from error


def too_large(detail: str = "") -> InputError:
    """The refusal of a file that does not fit in memory."""
    return InputError(
        f"The file is too large for the memory that this process may use{detail}. Use fewer rows "
        "or columns, or allow more memory (ulimit -v, the container's limit, a larger machine)."
    )


def check_room(needed: float, room: int | None = None) -> None:
    """Refuse the file if reading it takes more bytes than are left."""
    room = available_memory() if room is None else room
    if needed > max(room, _ALWAYS_TRIED):
        raise too_large(
            f": it needs {needed / 1e6:,.0f} MB or more, and {room / 1e6:,.0f} are left"
        )


def _drain(stream: Any, packed: io.BytesIO | None = None, packed_size: int = 0) -> bytes:
    """Read a stream of unknown length, which may be endless, or may be unpacking `packed`."""
    room, content = available_memory(), io.BytesIO()
    while block := stream.read(_BLOCK):
        content.write(block)
        size = content.tell()
        check_room(2 * size, room)
        if packed is not None and size > room / 50:
            # Unpacking is slow, so foresee the size, allowing that the rest is packed less well.
            check_room(1.5 * size * packed_size / max(packed.tell(), 1), room)
    return content.getvalue()


def _is_workbook(data: bytes) -> bool:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return True
    if not data.startswith(b"PK\x03\x04"):
        return False
    parts = {part.filename: part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()}
    check_room(2 * max(parts.values(), default=0))
    return not _WORKBOOK_PARTS.isdisjoint(parts)


def _unpack(data: bytes, packed: io.BytesIO) -> Any:
    """Open the content of a compressed file or an archive; None if `data` is neither."""
    if data.startswith(b"\x1f\x8b"):
        return gzip.open(packed)
    if re.match(rb"BZh[1-9](1AY&SY|\x17rE8P)", data):
        return bz2.open(packed)
    if data.startswith(b"\xfd7zXZ\0"):
        return lzma.open(packed)
    if data.startswith(b"\x28\xb5\x2f\xfd"):
        return pa.CompressedInputStream(packed, "zstd")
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
