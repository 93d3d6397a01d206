"""What the commands that can run on a cluster, or resume, share."""

from pathlib import Path
from typing import Annotated

from typer import Option

from infodemic._cli.output import progress

Cluster = Annotated[
    str | None, Option("--cluster", metavar="ADDRESS", help="Run on the Dask scheduler at this address.")
]


def tell_of_resuming(out: Path) -> None:
    from infodemic._cluster.journal import journal_folder, saved_settings

    if out.name and saved_settings(out):
        progress(f"found unfinished work in {journal_folder(out)}")
