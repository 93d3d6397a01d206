"""The built-in models, and loading any model by name or path."""

import os
from pathlib import Path

from infodemic._errors import InputError, suggestion
from infodemic._model.entry import Entry
from infodemic._model.model import Model, from_entry
from infodemic._model.toml_file import read_toml

ModelLike = Model | str | os.PathLike[str]

_FOLDER = Path(__file__).parent


def _built_in() -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in _FOLDER.glob("*.toml")))


def models() -> list[dict[str, str]]:
    """The name and title of each built-in model."""
    return [{"name": k, "title": read_toml(path, "model file").value["title"]} for k, path in _built_in().items()]


def load(model: ModelLike) -> Model:
    """A built-in model by its name, or the model in a TOML file."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"a model is a Model, a built-in name or a path, not a {type(model).__name__}.")
    built_in = _built_in()
    path = built_in[model] if isinstance(model, str) and model in built_in else Path(model)
    if not path.suffix and len(path.parts) <= 1 and not os.path.isfile(path):  # noqa: PTH113 (never raises)
        raise InputError(f"there is no built-in model or file '{model}'. {suggestion(str(model), built_in)}")
    root = read_toml(path, "model file")
    return from_entry(Entry({"name": path.stem} | root.value, place=root.place))
