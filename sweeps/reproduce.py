"""Redraw everything in results/, in one process so that the solver compiles once."""

import runpy
import time

from common import HERE

PAPER = "paper_policy", "paper_game", "paper_dynamics", "paper_claims"
for name in (*PAPER, "levers", "sensitivity", "failure", "planning", "ash", "guide"):
    start = time.perf_counter()
    runpy.run_path(str(HERE / f"{name}.py"))
    print(f"{name}: {time.perf_counter() - start:.0f} s")
