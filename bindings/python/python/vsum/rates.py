"""Download rates, as result bytes over downloaded bytes, on `nodes` of which `need` hold the data.

They are those of Obead and Kliewer, "Achievable Rate of Private Function Retrieval from MDS Coded
Databases", arXiv:1802.08223.
"""

from fractions import Fraction

from . import _native
from ._arguments import whole

__all__ = ["capacity", "naive", "outer_bound", "virtual_messages"]


def _rate(name: str, nodes: int, need: int, count: int) -> Fraction:
    return Fraction(
        _native.rate(name, whole("nodes", nodes), whole("need", need), whole("the count", count))
    )


def capacity(nodes: int, need: int, rank: int) -> Fraction:
    """The best possible rate for functions of which `rank` are independent (Theorem 1)."""
    return _rate("capacity", nodes, need, rank)


def virtual_messages(nodes: int, need: int, functions: int) -> Fraction:
    """The rate if each function is treated as a message of its own (Remark 2)."""
    return _rate("capacity", nodes, need, functions)


def naive(nodes: int, need: int, messages: int) -> Fraction:
    """The rate if every message is retrieved privately, and the sum is taken afterwards."""
    return _rate("naive", nodes, need, messages)


def outer_bound(nodes: int, need: int, rank: int = 2) -> Fraction:
    """The bound on any scheme for two linear functions, whose `rank` is 1 or 2 (Section VI)."""
    return _rate("outer_bound", nodes, need, rank)
