"""From a file's bytes to its text: compression and encoding."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from typing import Any

from infodemic._data import limits
from infodemic._errors import InputError, listing
from infodemic._files import marked_encoding

DAMAGED = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_OTHER_SCRIPTS = ["cp1251", "koi8_r", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "big5", "cp949"]


def is_zip(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def unpack(name: str, content: bytes) -> bytes:
    """The content of a gzip, bzip2, xz or one-file zip archive. Anything else is returned as it is."""
    try:
        stream = _opened(name, content)
        if stream is None:
            return content
        unpacked = io.BytesIO()
        with stream:
            while chunk := stream.read(1 << 20):
                limits.check_unpacked(name, unpacked.tell() + len(chunk))
                unpacked.write(chunk)
        return unpacked.getvalue()
    except InputError:
        raise
    except DAMAGED as error:
        raise InputError(
            f"{name}: this compressed file is damaged or cut short ({error}). Copy or download it again."
        ) from None


def _opened(name: str, content: bytes) -> Any:
    packed = io.BytesIO(content)
    if content.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=packed)
    if re.match(rb"BZh\d1AY", content):
        return bz2.BZ2File(packed)
    if content.startswith(b"\xfd7zXZ"):
        return lzma.LZMAFile(packed)
    if not is_zip(content):
        return None
    archive = zipfile.ZipFile(packed)
    limits.check_unpacked(name, sum(member.file_size for member in archive.infolist()))
    members = [path for path in archive.namelist() if not path.endswith("/") and "__MACOSX" not in path]
    if {"[Content_Types].xml", "mimetype"} & set(members):
        return None  # a workbook
    if len(members) != 1:
        raise InputError(f"{name}: this archive holds {listing(members) or 'no file'}. Unpack the table.")
    return archive.open(members[0])


def decode(name: str, content: bytes, encoding: str | None, notes: list[str]) -> str:
    if encoding is None and (repaired := _damaged_utf8(content)):
        notes.append("The file is UTF-8 with a few damaged bytes, which were read as '\ufffd'.")
        content = repaired
    encoding = encoding or marked_encoding(content) or guess_encoding(content, notes)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError(
            f"--encoding {encoding}: no such encoding. Usual ones are utf-8, utf-16, cp1252 and cp932."
        ) from None
    except ValueError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{name}, line {line}: this is not {encoding} text. Name the encoding with --encoding."
        ) from None
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{name}, line {line}: this holds a NUL byte, so it is damaged, or no CSV, TSV, Excel or "
            "Parquet file. If it is text, give its --encoding."
        )
    return text


def _damaged_utf8(content: bytes) -> bytes | None:
    """Mend UTF-8 with stray bytes, which a code page would turn into nonsense throughout."""
    if _decodes(content, "utf-8") or b"\0" in content:
        return None
    text = content.decode("utf-8", "replace")
    damaged = text.count("\ufffd")
    sound = len(text) - len(text.encode("ascii", "ignore")) - damaged
    return text.encode() if sound > 4 * damaged else None


def guess_encoding(content: bytes, notes: list[str]) -> str:
    start = content[:2000].rstrip(b"\0")
    if start.count(0) > len(start) / 5:
        order = "be" if start[0] == 0 else "le"
        guess = f"utf-32-{order}" if start.count(0) > 0.6 * len(start) else f"utf-16-{order}"
    elif _decodes(content, "utf-8"):
        return "utf-8"
    else:
        guess = _code_page(content)
    notes.append(f"The file is not UTF-8 and was read as {guess}; if names look wrong, give --encoding.")
    return guess


def _code_page(content: bytes) -> str:
    # Accents come singly among ASCII letters, and detectors misjudge so few. Other scripts come in runs.
    sample = b"\n".join(line for line in content[:1_000_000].splitlines() if not line.isascii())
    if re.search(rb"(?:[\x81-\x9f][\x40-\xfc]){3}", sample) and _decodes(content, "cp932"):
        return "cp932"  # no other usual code page has runs of letters that start with these bytes
    if re.search(rb"[\x80-\xff]{3}", sample):
        from charset_normalizer import from_bytes

        for match in from_bytes(sample, cp_isolation=_OTHER_SCRIPTS):
            if _decodes(content, match.encoding):
                return match.encoding
    return "cp1252" if _decodes(content, "cp1252") else "latin-1"


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True
