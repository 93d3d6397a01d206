"""Handing out names that are valid on both sides of an exchange, each once."""

import re
import unicodedata
from collections.abc import Iterable


class Names:
    def __init__(self, taken: Iterable[str] = ()) -> None:
        self.taken = set(taken)

    def claim(self, wanted: str) -> str:
        name = re.sub(r"\W+", "_", "".join(map(_in_ascii, wanted)), flags=re.ASCII)[:90]
        name = stem = name if re.match("[A-Za-z_]", name) else f"_{name}"
        count = 1
        while name in self.taken:
            name, count = f"{stem}_{count if count > 1 else ''}", count + 1
        self.taken.add(name)
        return name


def _in_ascii(letter: str) -> str:
    plain = unicodedata.normalize("NFKD", letter)[0]
    if greek := re.match(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(plain, "")):
        spelt = greek[2].lower().replace("lamda", "lambda")
        return spelt if greek[1] == "SMALL" else spelt.title()
    return plain
