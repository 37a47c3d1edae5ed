"""Which workers should have the copies of a range."""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

from distributed.comm import get_address_host


class Copy(NamedTuple):
    """The future of a range's data, and a worker that had it when the scheduler was asked."""

    worker: str
    part: Any


def worth_keeping(copies: list[Copy], workers: dict[str, int], wanted: int) -> list[Copy]:
    """The first of a range's copies that leave room to reach as many workers and hosts as possible."""
    count = min(wanted, len(workers))
    most_sharing_a_host = max(count - len(set(map(get_address_host, workers))), 0)
    kept: list[Copy] = []
    for copy in copies:
        # A part that two workers have counts once, because Dask soon drops one of the replicas.
        repeats = any(copy.worker == other.worker or copy.part is other.part for other in kept)
        hosts = [get_address_host(each.worker) for each in (*kept, copy)]
        if (
            copy.worker in workers
            and not repeats
            and len(hosts) - len(set(hosts)) <= most_sharing_a_host
        ):
            kept.append(copy)
    return kept[:count]


def next_worker(workers: dict[str, int], load: Counter[str], copies: list[Copy]) -> str:
    """The least loaded free worker on the hosts that have the fewest of a range's copies.

    Among equals it is the first after the last copy's worker, which spreads the later copies too.
    """
    taken = [copy.worker for copy in copies]
    on_host = Counter(map(get_address_host, taken))
    order = list(workers)
    start = order.index(taken[-1]) + 1 if taken else 0
    free = [worker for worker in order[start:] + order[:start] if worker not in taken]
    return min(free, key=lambda each: (on_host[get_address_host(each)], load[each] / workers[each]))
