"""The form in which a classifier sees a post."""

import html
import re
import unicodedata

MAX_CHARACTERS = 5_000

_LINK = re.compile(r"(?:https?://(?:www\.)?|\bwww\.|\b(?=(?:pic\.twitter\.com|t\.co|bit\.ly)/))([\w.-]*)\S*", re.I)
_SPREADSHEET_GUARD = re.compile(r"^'(?=[-=+@])")  # as in the files that classify writes


def tidy(text: str, *, links: bool) -> str:
    """One spelling of a post's start. A link is cut to its site, since the rest is noise, or removed."""
    text = unicodedata.normalize("NFKC", html.unescape(_SPREADSHEET_GUARD.sub("", text)[:MAX_CHARACTERS]))
    return " ".join(_LINK.sub(lambda link: f" {link[1].lower()} " if links else " ", text).split())


def identity(text: str) -> str:
    """What copies of a post have in common, whatever their links, case and punctuation."""
    plain = tidy(text, links=False).casefold()
    return " ".join(re.findall(r"\w+", plain)) or plain or text.strip()


def has_link(text: str) -> bool:
    return bool(_LINK.search(text[:MAX_CHARACTERS]))
