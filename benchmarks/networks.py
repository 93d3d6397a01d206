"""Exact simulation on large networks, on one thread: beside EoN, and from 100,000 nodes to a million."""

import resource
import statistics
import subprocess
import sys
from typing import Any

from timing import alternate, median_ratio, report

import infodemic

events: dict[str, int] = {}


def simulate(name: str, model: infodemic.Model, network: Any, until: float, runs: int) -> None:
    result = infodemic.simulate(model, until=until, method="network", network=network, runs=runs, rng=1, workers=1)
    events[name] = result.attrs["events"]


def speed_ratio(seconds: dict[str, list[float]], first: str, second: str) -> float:
    report(f"{first}, events a second", f"{events[first] / statistics.median(seconds[first]) / 1e6:.1f} million")
    return median_ratio(seconds[second], seconds[first]) * events[first] / events[second]


def beside_eon() -> None:
    """Both are given the NetworkX graph, so our time includes converting it."""
    import EoN
    import networkx as nx

    graph = nx.barabasi_albert_graph(100_000, 5, seed=1)
    model = infodemic.load("network-sis").with_values(beta=0.15, gamma=1, S=0.9, I=0.1)

    def theirs() -> None:
        events["EoN"] = len(EoN.fast_SIS(graph, 0.15, 1, rho=0.1, tmax=20)[0]) - 1

    name = "SIS on a Barabási-Albert graph of 100,000 nodes"
    seconds = alternate({name: lambda: simulate(name, model, graph, 20, 10), "EoN": theirs}, rounds=2)
    ratio = speed_ratio(seconds, name, "EoN")
    report("the same, speed over EoN's `fast_SIS`", f"{ratio:.0f}", "150", ratio >= 150)


def multiplex(name: str, nodes: int, runs: int) -> Any:
    model = infodemic.load("ua-sis-joint").with_values(beta_U=0.05, beta_A=0.01, p=0.02, S=0.9, I=0.1)
    layers = {layer: infodemic.network(f"barabasi-albert:n={nodes},m=5", rng=i) for i, layer in enumerate(model.layers)}
    return lambda: simulate(name, model, layers, 40, runs)


def growth() -> None:
    sizes = {"`ua-sis-joint` on two layers of 100,000 nodes": (100_000, 10), "a million nodes": (1_000_000, 1)}
    ratio = speed_ratio(alternate({name: multiplex(name, *size) for name, size in sizes.items()}, rounds=3), *sizes)
    report("the same, relative cost of an event at a million nodes", f"{ratio:.2f}", "3", ratio <= 3)
    peak = float(subprocess.run([sys.executable, __file__, "memory"], check=True, capture_output=True).stdout)
    report("the same, peak memory at a million nodes", f"{peak:.0f} MB", "1000 MB", peak < 1000)


def memory() -> None:
    """In a process of its own, which also generates the two graphs."""
    multiplex("", 1_000_000, 1)()
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024))


for part in sys.argv[1:] or ("beside_eon", "growth"):
    {"growth": growth, "beside_eon": beside_eon, "memory": memory}[part]()
