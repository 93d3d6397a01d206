"""The command line: parsing and printing, and nothing else.

Commands import what they need when they run, so that `--help` is instant.
"""

import gc
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from infodemic._cli import (
    analysing,
    comparing,
    exploring,
    fitting,
    inspecting,
    networks,
    optimizing,
    papers,
    posts,
    reporting,
    running,
)
from infodemic._errors import InfodemicError, InfodemicWarning, InputError
from infodemic._version import __version__

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)

_MODULES = inspecting, running, analysing, networks, fitting, comparing, optimizing, posts, reporting, exploring, papers
for _module in _MODULES:
    _module.register(app)


@app.callback(invoke_without_command=True, context_settings={"help_option_names": ["-h", "--help"]})
def _overview(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Coupled models of disease and misinformation. Try `infodemic demo` first."""
    if version or context.invoked_subcommand is None:
        print(f"infodemic {__version__}" if version else context.get_help())
        raise typer.Exit


def _print_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit status: 0 done, 1 a computation failed, 2 wrong input."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", InfodemicWarning)
        warnings.showwarning = _print_warning
        try:
            app(arguments, prog_name="infodemic")
        except SystemExit as exit_:
            return int(exit_.code or 0)
        except InfodemicError as error:
            print(f"error: {error}", file=sys.stderr)
            return 2 if isinstance(error, InputError) else 1
        except MemoryError:
            print("error: out of memory. Ask for fewer runs or times.", file=sys.stderr)
            return 1
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def run() -> int:
    """The installed command. Collecting garbage during imports and at exit would add a third to a short run."""
    gc.set_threshold(500_000)
    status = main()
    gc.freeze()
    return status
