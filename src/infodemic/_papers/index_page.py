"""The page of all the papers in a folder. Each keeps a record there, so that drawing one does not drop the others."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, TemplateError

from infodemic._errors import InputError, warn
from infodemic._files import read_bytes, write_text
from infodemic._papers.plates import Paper
from infodemic._version import __version__
from infodemic._views.export import json_text

FORMAT = 1
_RECORD = "figures.json"
_MAX_BYTES = 10_000_000


def write_record(folder: Path, name: str, paper: Paper, figures: list[dict[str, Any]]) -> None:
    about = {key: getattr(paper, key) for key in ("authors", "title", "remarks")}
    record = {"format": FORMAT, "infodemic_version": __version__, **about, "figures": figures}
    write_text(folder / name / _RECORD, json_text(record))


def write_index(folder: Path, names: Iterable[str]) -> Path:
    pages = Environment(loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined)
    template, papers = pages.get_template("index.html"), {}
    for name in names:
        if not (path := folder / name / _RECORD).exists():
            continue
        try:
            record = json.loads(read_bytes(path, _MAX_BYTES, "record"))
            if record["format"] != FORMAT:
                raise ValueError("another format")
            template.render(papers={name: record})
        except (InputError, ValueError, KeyError, TypeError, TemplateError):
            warn(f"{path}: this is damaged or of another format, so the page leaves {name} out. Reproduce it again.")
        else:
            papers[name] = record
    write_text(folder / "index.html", template.render(papers=papers))
    return folder / "index.html"
