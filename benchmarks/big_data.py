"""Passes, memory and time of the commands on a Parquet file that is too large to load.

python benchmarks/big_data.py [--rows 5e7] [--only mvee]

The file, 80 bytes a row, is made in the temporary folder and deleted.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from harness import print_table

COLUMNS = 10
GROUP_ROWS = 1 << 20  # pyarrow's default

COMMANDS = {
    "mvee": ["mvee"],
    "subsample": ["subsample", "--size", "1000", "--seed", "0"],
    "select": ["select"],
}


def write_normal_file(path, rows):
    """Normal columns with a Wishart covariance."""
    rng = np.random.default_rng(0)
    mixing = rng.standard_normal((COLUMNS, COLUMNS))
    schema = pa.schema([(f"x{column}", pa.float64()) for column in range(1, COLUMNS + 1)])
    with pq.ParquetWriter(path, schema, use_dictionary=False) as writer:
        for start in range(0, rows, GROUP_ROWS):
            block = mixing @ rng.standard_normal((COLUMNS, min(GROUP_ROWS, rows - start)))
            writer.write_table(pa.table(list(block), schema=schema))


def run(arguments):
    """A command's JSON, its seconds and its peak resident bytes, in a process of its own."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "doeframe", *arguments, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        printed = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    unit = 1 if sys.platform == "darwin" else 1024
    return json.loads(printed), time.perf_counter() - start, usage.ru_maxrss * unit


def measure(name, path):
    result, seconds, memory = run([*COMMANDS[name], str(path)])
    certificate = ""
    if "volume_ratio_bound" in result:
        certificate = f"volume ≤ {result['volume_ratio_bound']:.7f} × least"
    elif "efficiency_bound" in result:
        certificate = f"efficiency ≥ {result['efficiency_bound']:.5f}"
    return name, result["passes"], f"{memory / 1e9:.2f} GB", f"{seconds:.1f} s", certificate


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=float, default=5e7)
    parser.add_argument("--only", choices=COMMANDS, nargs="+", default=list(COMMANDS))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "points.parquet")
        write_normal_file(path, int(options.rows))
        print(
            f"\n{int(options.rows):,} × {COLUMNS} from Parquet, {path.stat().st_size / 1e9:.1f} GB"
        )
        print_table(
            ["Command", "Passes", "Peak memory", "Time", "Certificate"],
            (measure(name, path) for name in options.only),
        )


if __name__ == "__main__":
    main()
