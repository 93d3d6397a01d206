"""What a model is: its expressions, its parts, its file and its equations."""

from infodemic._model.model import Model

__all__ = ["Model"]
