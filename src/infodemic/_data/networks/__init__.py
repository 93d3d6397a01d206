"""Networks: read from files and objects, or generated."""

from infodemic._data.networks.graph import Network
from infodemic._data.networks.reader import network

__all__ = ["Network", "network"]
