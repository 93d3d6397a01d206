"""demo."""

from typer import Typer

import infodemic
from infodemic._cli import options as o
from infodemic._cli.output import new_folder, print_json, progress


def demo(seed: o.Seed = 1, as_json: o.Json = False, out: o.Folder = None) -> None:
    """Fit a model to synthetic data, and compare with the truth."""
    from infodemic._studies.demo import TRUTH
    from infodemic._views.fit_text import summarise_fit

    out = out or new_folder("infodemic-demo")
    progress("Making synthetic data and fitting it. The first run also compiles the engine, once.")
    result = infodemic.demo(out=out, rng=seed)
    if as_json:
        print_json({"synthetic": True, "truth": TRUTH, **result.to_dict()})
    else:
        print(
            f"The data are synthetic: the model made them from the true values below.\n\n{summarise_fit(result, TRUTH)}"
        )
        print(f"\nThe figure is {out / 'fit.png'}")


def register(app: Typer) -> None:
    app.command()(demo)
