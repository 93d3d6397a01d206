"""Reading users' files within a size limit, and writing results so that a crash loses nothing."""

import codecs
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from infodemic._errors import InputError, suggestion

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path, limit: int, kind: str) -> bytes:
    """The file's content. `kind` says what it should be, such as "model file"."""
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit
            content = b"" if too_large else file.read(limit + 1)
    except FileNotFoundError:
        siblings = sorted(other.name for other in path.parent.glob(f"*{path.suffix}"))
        hint = suggestion(path.name, siblings) if siblings else "Check the path."
        raise InputError(f"{path}: no such {kind}. {hint}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read this {kind}: {error.strerror}.") from None
    if too_large or len(content) > limit:
        raise InputError(f"{path}: a {kind} may have at most {limit / 1e6:g} MB, and this one has more.")
    return content


def marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark declares, if there is one."""
    return next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only once the block has written it in full."""
    scratch = path.with_name(f".{secrets.token_hex(4)}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write here: {error.strerror}. Choose another place.") from None


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")
