"""Private look-ups and weighted sums on erasure-coded storage.

Data lies Reed-Solomon coded on N nodes. You get a column, a file, a key's rows or any weighted sum
of columns, and no node learns which::

    store = vsum.encode(prices, "store")
    store.sum({"gold": 0.25, "oil": -1.5})

Long calls release the GIL, stop on Ctrl-C, and work after a fork.
"""

from . import _native, rates
from ._encode import encode
from ._engine import kernel, matmul
from ._errors import (
    DamagedError,
    InvalidError,
    NodeError,
    StaleError,
    VsumError,
    VsumWarning,
)
from ._node import Limits, Server, Shard, serve
from ._open import open, status
from ._publish import publish
from ._releases import NodeStatus, Release, Status
from ._results import Column, Costs
from ._rows import Rows
from ._store import Problem, Request, Store

__version__: str = _native.VERSION

__all__ = [
    "Column",
    "Costs",
    "DamagedError",
    "InvalidError",
    "Limits",
    "NodeError",
    "NodeStatus",
    "Problem",
    "Release",
    "Request",
    "Rows",
    "Server",
    "Shard",
    "StaleError",
    "Status",
    "Store",
    "VsumError",
    "VsumWarning",
    "encode",
    "kernel",
    "matmul",
    "open",
    "publish",
    "rates",
    "serve",
    "status",
]
