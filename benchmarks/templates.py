"""Wall times of the command line: the example, cold and warm, the templates, and the import."""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from harness import print_table, timed

from doeframe.cli.init import TEMPLATES

EXAMPLE = Path(__file__).parents[1] / "examples" / "reactor.yaml"


def python(folder, *arguments):
    """Run Python in a new process whose compiled kernels are kept in the folder."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, "kernels"))}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)


def design_row(folder, name, spec, repeats):
    options = ["--json", "--force", "-o", "runs.csv"]
    call = partial(python, folder, "-m", "doeframe", "design", spec, *options)
    seconds, process = timed(call, repeats)
    bound = json.loads(process.stdout)["efficiency_bound"]
    return name, f"{seconds:.2f}", f"{bound:.4f}"


def start_up(folder):
    plain, _ = timed(partial(python, folder, "-c", "import numpy"), 5)
    both, _ = timed(partial(python, folder, "-c", "import numpy, doeframe"), 5)
    yield "`import doeframe`, after NumPy", f"{max(0, both - plain):.3f}"
    yield design_row(folder, "The README's example, first call", EXAMPLE, 1)[:2]
    yield design_row(folder, "The README's example, later calls", EXAMPLE, 2)[:2]


def templates(folder, names):
    for name in filter(names.__contains__, TEMPLATES):
        python(folder, "-m", "doeframe", "init", name)
        yield design_row(folder, name, f"{name}.yaml", 2)


if __name__ == "__main__":
    # Give `example` or the names of templates to time only those.
    with tempfile.TemporaryDirectory() as scratch:
        chosen = sys.argv[1:] or ["example", *TEMPLATES]
        if "example" in chosen:
            print_table(["Process", "Seconds"], start_up(scratch))
        print_table(["Template", "Seconds", "Bound"], templates(scratch, chosen))
