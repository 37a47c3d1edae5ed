"""NumPy's side of the race on tables. `peers` runs it, on one thread, and takes turns with it.

The arguments are a file of a table's columns as int64, and their number. Each line of input names a
file of weights, as int64 with a row for each sum, and a layout of the table. The sums replace that
file's `.sums`, and the line of output is the seconds that `table @ weights` took.
"""

import sys
import time

import numpy as np


def main() -> None:
    columns = int(sys.argv[2])
    by_columns = np.fromfile(sys.argv[1], np.int64).reshape(columns, -1).T.astype(np.float64)
    tables = {"columns": by_columns, "rows": np.ascontiguousarray(by_columns)}
    print(np.__version__, flush=True)
    for line in sys.stdin:
        layout, path = line.rstrip("\n").split(" ", 1)
        weights = np.fromfile(path, np.int64).reshape(-1, columns).T.astype(np.float64).squeeze()
        start = time.perf_counter()
        sums = tables[layout] @ weights
        seconds = time.perf_counter() - start
        sums.T.astype(np.int64).tofile(f"{path}.sums")
        print(seconds, flush=True)


main()
