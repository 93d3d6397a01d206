"""One spelling for letters that Unicode can write in two ways."""

import re
import unicodedata

_LONG_RUN_OF_MARKS = re.compile(r"([^\w\x00-\x7f]{100,})")


def composed(text: str) -> str:
    """The form NFC. Python sorts a letter's accents in quadratic time, so a run that no language has is left alone."""
    if text.isascii():
        return text
    parts = _LONG_RUN_OF_MARKS.split(text)
    parts[::2] = [unicodedata.normalize("NFC", part) for part in parts[::2]]
    return "".join(parts)
