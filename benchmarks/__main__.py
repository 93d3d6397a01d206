"""Run every benchmark in this folder, each in a process of its own, or just those named."""

import subprocess
import sys
from pathlib import Path

from timing import hardware

print(hardware(), flush=True)
for script in sorted(Path(__file__).parent.glob("*.py")):
    if script.stem not in ("__main__", "timing") and script.stem in (sys.argv[1:] or [script.stem]):
        print(f"\n== {script.stem}", flush=True)
        subprocess.run([sys.executable, script], check=True)
