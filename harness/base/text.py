"""Reading, decompressing and decoding users' files."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any
lazy import zipfile

lazy import chardet

from harness.base import limits
from harness.base.errors import InputError, join_names

# The candidates for detection. On the few non-ASCII bytes of a table, more of them only add errors.
_ENCODINGS = (
    *("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *("cp1252", "cp1251", "cp932", "cp949", "gb18030"),
)
_INSTANCE_FILE_SUFFIX = re.compile(
    r"(?i)\.(csv|tsv|txt|dat|dzn|json|ya?ml|xls[xmb]?|ods|lp|mps|psp|in)(\.(gz|bz2|xz|zip))?$"
)


def read_bytes(path: Path, limit: int = limits.MAX_FILE_BYTES) -> bytes:
    """Return a file's content, decompressed if it is gzip, bzip2, xz, or a zip archive of one file.

    Raises:
        InputError: If the file is unreadable or corrupt, or has more than `limit` bytes before or
            after decompression.
    """
    size_error = InputError(
        f"{path} is past the limit of {limit // 2**20} MB. Split or shorten it."
    )
    try:
        if path.stat().st_size > limit:
            raise size_error
        with path.open("rb") as file:
            content = file.read() if path.is_file() else file.read(limit + 1)  # a pipe has no size
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None

    for name, (signature, open_compressed) in _COMPRESSIONS.items():
        if re.match(signature, content):
            try:
                content = open_compressed(io.BytesIO(content)).read(limit + 1)
            except InputError as error:
                raise InputError(f"{path} {error}") from None
            except OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile:
                message = f"{path} is a corrupt {name} file. Copy or compress it again."
                raise InputError(message) from None
    if len(content) > limit:
        raise size_error
    return content


def _open_only_member(stream: io.BytesIO) -> IO[bytes]:
    """Open the only file in a zip archive. A workbook is a zip archive too, and is left packed."""
    archive = zipfile.ZipFile(stream)
    names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", n)]
    if "[Content_Types].xml" in names or "mimetype" in names:
        return io.BytesIO(stream.getvalue())
    if len(names) != 1:
        raise InputError(f"holds {len(names)} files: {join_names(names)}. Unpack it, and name one.")
    return archive.open(names[0])


_COMPRESSIONS: dict[str, tuple[bytes, Callable[[io.BytesIO], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
    "zip or workbook": (rb"PK\x03\x04", _open_only_member),
}


def get_stem(path: Path) -> str:
    """Return a file's name without its suffixes: plant for plant.csv.gz."""
    return Path(re.sub(r"\.(gz|bz2|xz|zip)$", "", path.name)).stem


def remove_file_suffix(name: str) -> str:
    """Return a name without a suffix that instance files have: a for a.txt, but a.1 for a.1."""
    return _INSTANCE_FILE_SUFFIX.sub("", name)


def detect_encoding(content: bytes) -> str | None:
    """Return the name of the codec for `content`, in lower case, or None if it is not text."""
    if content.isascii() and b"\0" not in content:  # which saves the import of chardet
        return "utf-8"
    detected = chardet.detect(content, max_bytes=len(content), include_encodings=_ENCODINGS)
    return detected["encoding"] and detected["encoding"].lower()


def decode(content: bytes, path: Path) -> str:
    """Return the text of a file, with "\\n" as its line terminator.

    Raises:
        InputError: If `content` is not text. The message names `path`.
    """
    content = content.removesuffix(b"\x1a")  # the end-of-file mark of DOS
    try:
        text = content.decode(detect_encoding(content) or "utf-8").rstrip("\0")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or is corrupt. Save it as UTF-8 text.")
    if "\r" in text:
        text = re.sub(r"\r(?:\r*\n)?", "\n", text)
    return text.lstrip("\ufeff")
