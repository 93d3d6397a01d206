"""How long the command takes to start, and how much memory a million runs take."""

import statistics
import subprocess
import sys
from functools import partial
from pathlib import Path

from timing import alternate, report

COMMAND = Path(sys.executable).with_name("infodemic")
MILLION_RUNS = """
import resource, sys, numpy, infodemic
axes = {"r": numpy.linspace(0.1, 1, 1000), "mu": numpy.linspace(0.05, 0.2, 1000)}
infodemic.sweep("vaccination-game", vary=axes, until=365, rtol=1e-8, atol=1e-10)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024))
"""

run = partial(subprocess.run, check=True, capture_output=True)
targets = {"--help": 0.3, "simulate vaccination-game --until 365": 2}
seconds = alternate({line: partial(run, [COMMAND, *line.split()]) for line in targets}, rounds=7)
for line, target in targets.items():
    median = statistics.median(seconds[line])
    report(f"`infodemic {line}`", f"{median:.2f} s", f"{target} s", median < target)
megabytes = float(run([sys.executable, "-c", MILLION_RUNS]).stdout)
report("peak memory of a million-point sweep", f"{megabytes:.0f} MB", "500 MB", megabytes < 500)
