"""Values 50 portfolios in one request, and compares them with pandas.

It takes a CSV file whose first column labels the rows. The default is NOAA's table of sea temperatures.
"""

import pathlib
import sys
import tempfile

import numpy as np
import pandas as pd

import vsum

default = pathlib.Path(__file__).parents[3] / "examples" / "el-nino.csv"
table = pd.read_csv(sys.argv[1] if len(sys.argv) > 1 else default, index_col=0)

# A column for each portfolio, and a row for each of the table's columns.
shares = np.random.default_rng(7).dirichlet(np.ones(table.shape[1]), 50).T
portfolios = pd.DataFrame(shares, table.columns).add_prefix("portfolio ")

with tempfile.TemporaryDirectory() as folder:
    vsum.encode(table, folder)
    nodes = [vsum.serve(f"{folder}/shard-{node}") for node in range(3)]
    store = vsum.open(f"{folder}/manifest.json", [node.url for node in nodes])

    # On a narrow table "auto" downloads every column and checks its hash. "star" carries a tag.
    for scheme in ("auto", "star"):
        values = store.sum(portfolios, scheme=scheme)
        error = values.attrs["greatest_error"]
        pd.testing.assert_frame_equal(values, table @ portfolios, rtol=1e-14, atol=error)
        moved = values.attrs["upload_bytes"] + values.attrs["download_bytes"]
        print(f"{values.attrs['scheme']}: {moved} bytes, and within {error:.1e} of pandas")

print(values.iloc[-3:, :4])
