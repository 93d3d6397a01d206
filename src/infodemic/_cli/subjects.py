"""The options of the commands that take a model or a fit, and scenarios."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from infodemic._cli import options as o
from infodemic._errors import InputError

ModelOrFit = Annotated[str, Argument(metavar="MODEL", help="A built-in name, a model file, or the folder of a fit.")]
Until = Annotated[str | None, Option(metavar="T", help="The end: a time, a date, or +N after a fit's data.")]
Contagion = Annotated[str | None, Option(metavar="NAME", help="Whose infections to count.  [default: the disease]")]
Draws = Annotated[int | None, Option(metavar="N", help="Draws from a fit, up to 400.  [default: 200]")]
Runs = Annotated[int | None, Option(metavar="R", help="Random runs of each.  [default: 200]")]
Scenario = Annotated[
    list[str] | None,
    Option(metavar="'NAME: CHANGE'", help="Such as 'masks: beta *= 0.7 from 30 until 90', or '... while I > 0.02'."),
]
ScenarioFile = Annotated[Path | None, Option(metavar="FILE", help="A TOML file of scenarios.")]


def subject(source: str, settings: list[str] | None) -> Any:
    from infodemic._control.subject import subject_of

    loaded, values = subject_of(source), o.values_to_set(settings)
    with o.blamed_on("--set"):
        return loaded.with_values(values)


def scenarios(texts: list[str] | None, file: Path | None) -> Any:
    if texts and file:
        raise InputError("--scenario cannot go with --scenarios. Put every scenario in the file.")
    found: dict[str, list[str]] = {}
    for text in texts or ():
        named = re.fullmatch(r"([^=]*?):(.*)", text, re.DOTALL)
        name, changes = named.groups() if named else (text.strip()[:60], text)
        found.setdefault(name.strip(), []).append(changes)
    return file or found
