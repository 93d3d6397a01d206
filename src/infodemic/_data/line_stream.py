"""The lines of a text file of any size, whatever its compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from infodemic._data.decoding import DAMAGED, guess_encoding, is_zip
from infodemic._errors import InputError, listing
from infodemic._files import marked_encoding, read_bytes

MAX_LINE = 2_000_000
_BLOCK = 1 << 20


@contextmanager
def unpacked(path: Path) -> Iterator[Any]:
    """The file as a stream of bytes. A workbook, though a zip archive, is left as it is."""
    if not path.is_file():
        if path.exists():
            raise InputError(f"{path}: this is a folder or a pipe. Give a file of posts.")
        read_bytes(path, 0, "file of posts")  # raises, and suggests a name
    try:
        with path.open("rb") as file, _decompressed(path, file) as stream:
            yield stream
    except (InputError, UnicodeError):
        raise
    except DAMAGED as error:
        reason = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"{path}: cannot read this file: {reason}. Copy or download it again.") from None


def _decompressed(path: Path, file: Any) -> Any:
    start = file.peek(8)
    for mark, module in ((rb"\x1f\x8b", gzip), (rb"BZh\d1AY", bz2), (rb"\xfd7zXZ", lzma)):
        if re.match(mark, start):
            return module.open(file)
    if is_zip(start):
        archive = zipfile.ZipFile(file)
        members = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
        if len(members) == 1:
            return archive.open(members[0])
        if not {"[Content_Types].xml", "mimetype"} & set(members):
            raise InputError(f"{path}: this archive holds {listing(members) or 'no file'}. Unpack the posts.")
        file.seek(0)
    return file


class Lines:
    """Each iteration reads the file afresh, and gives lines with their ends."""

    def __init__(self, path: Path, encoding: str | None, notes: list[str]) -> None:
        self.path = path
        self.encoding, self.errors = (encoding, "strict") if encoding else _detected(path, notes)
        try:
            io.TextIOWrapper(io.BytesIO(), self.encoding)
        except LookupError:
            raise InputError(f"--encoding {encoding}: no such encoding. Usual ones are utf-8 and cp1252.") from None

    def __iter__(self) -> Iterator[str]:
        number = 0
        try:
            with unpacked(self.path) as stream, io.TextIOWrapper(stream, self.encoding, self.errors, "") as text:
                while line := text.readline(MAX_LINE + 1):
                    number += 1
                    if len(line) > MAX_LINE:
                        raise InputError(
                            f"{self.path}, line {number}: a line may have at most {MAX_LINE:,} characters. "
                            "Save the posts as CSV or JSON Lines, one post a row."
                        )
                    line = line.lstrip("\ufeff").rstrip("\0\x1a")
                    if "\0" in line:
                        raise InputError(
                            f"{self.path}, line {number}: this holds a NUL byte, so it is damaged, or no text. "
                            "If it is text, give its --encoding."
                        )
                    yield line
        except UnicodeError:
            raise InputError(
                f"{self.path}, line {number + 1} or soon after: this is not {self.encoding} text. "
                "Name the encoding with --encoding."
            ) from None


def _detected(path: Path, notes: list[str]) -> tuple[str, str]:
    """The encoding, and what to do with bad bytes. The first accent may come late, so all is read."""
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    sound, damaged, sample = 0, 0, b""
    with unpacked(path) as stream:
        block = stream.read(_BLOCK)
        marked = marked_encoding(block)
        if marked not in (None, "utf-8-sig") or block[:2000].count(0) > len(block[:2000]) / 5:
            return marked or guess_encoding(block, notes), "strict"
        while block:
            text = decoder.decode(block)
            if not text.isascii():
                bad = len(re.findall("[\udc80-\udcff]", text))
                sound += len(text) - len(text.encode("ascii", "ignore")) - bad
                damaged += bad
                if bad and not sample:
                    sample = block[: block.rfind(b"\n") + 1] if len(block) == _BLOCK else block
            block = stream.read(_BLOCK)
    if damaged and not marked and sound <= 4 * damaged:
        return guess_encoding(sample, notes), "strict"
    if damaged or decoder.getstate()[0]:
        notes.append("The file is UTF-8 with a few damaged bytes, which were read as '\ufffd'.")
    return "utf-8", "replace"
