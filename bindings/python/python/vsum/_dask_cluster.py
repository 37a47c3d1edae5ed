"""Work on a Dask cluster whose workers come and go, with a bound on every wait.

A task is pinned to a worker that has its range, or Dask might steal it and move the range. But Dask
never fails a task whose worker has paused or retired. So each wait here is cut into short ones, and
between them the scheduler is asked whether the worker can still do the work.
"""

from __future__ import annotations

import asyncio
import concurrent.futures
import contextlib
import functools
import time
import uuid
from collections import deque
from collections.abc import Awaitable, Callable, Generator, Iterator
from typing import Any, NamedTuple

import distributed

from ._dask_placement import Copy
from ._errors import NodeError

#: The first message of a range, and the one after its last.
Span = tuple[int, int]
#: For each range, the futures of its copies, in the order in which they are tried.
Parts = dict[Span, list[Any]]

#: How often a wait stops to look at the cluster.
_LOOK_SECONDS = 0.25
#: The bound on each step outside a query. It is twice what Dask allows a silent worker by default.
_STEP_SECONDS = 600.0

#: How Dask says that a task's worker, or the data on it, is gone. The cancellations are unrelated
#: classes, and that of `asyncio` is not an `Exception`.
_LOST = (concurrent.futures.CancelledError, asyncio.CancelledError, distributed.KilledWorker)
#: How a call to another process fails. Before Python 3.11, this timeout is not an `OSError`.
_UNREACHABLE = (OSError, asyncio.TimeoutError, *_LOST)


class WorkerLost(Exception):
    """A worker died, paused or began to retire before it had taken a range."""

    def __init__(self, worker: str) -> None:
        super().__init__(worker)
        self.worker = worker


class Survey(NamedTuple):
    """What the scheduler knows."""

    #: The workers that are neither paused nor closing, and how many tasks each runs at once.
    running: dict[str, int]
    copies: dict[Span, list[Copy]]


class _Task:
    """A call of a function on one copy, pinned to that copy's worker."""

    def __init__(
        self, client: Any, function: Callable[..., Any], copy: Copy, *arguments: object
    ) -> None:
        key = f"vsum-{function.__name__.strip('_')}-{uuid.uuid4().hex}"
        self.worker = copy.worker
        self._client = client
        self._future = client.submit(function, copy.part, *arguments, key=key, workers=[copy.worker])

    @property
    def is_finished(self) -> bool:
        return bool(self._future.status == "finished")

    @functools.cached_property
    def outcome(self) -> concurrent.futures.Future[Any]:
        """The result, which is fetched only from now on."""
        return _start(self._client, self._future.result)

    def release(self) -> None:
        """Cancels the task, or frees its result."""
        # The outcome is left to end by itself, since Dask shares one fetch among several callers.
        self._future.release()


class Cluster:
    """The calls that a node makes through a `distributed.Client`. Threads may share it."""

    def __init__(self, client: Any) -> None:
        self._client = client

    @property
    def is_connected(self) -> bool:
        return bool(self._client.status == "running")

    def _require_connection(self) -> None:
        if not self.is_connected:
            raise NodeError("the node is not connected to its cluster")

    @contextlib.contextmanager
    def _connection(self) -> Iterator[None]:
        """Gives one error for the many ways in which a client fails while it closes."""
        self._require_connection()
        try:
            yield
        except Exception:
            self._require_connection()
            raise

    def survey(self, parts: Parts, deadline: float | None = None) -> Survey:
        """Asks where the parts are, since Dask moves those of a worker that retires."""
        deadline = deadline or time.monotonic() + _STEP_SECONDS
        # A repair may change the parts while the scheduler is asked.
        parts = dict(parts)
        keys = [part.key for each in parts.values() for part in each]

        def ask() -> Awaitable[Any]:
            # `scheduler_info` would not do, since some releases cut it short at five workers.
            scheduler = self._client.scheduler
            return asyncio.gather(scheduler.ncores_running(), scheduler.who_has(keys=keys))

        with self._connection():
            reply = _start(self._client, ask)
            try:
                while not _ends_by(reply, _next_look(deadline)):
                    self._require_connection()
                    if time.monotonic() >= deadline:
                        raise NodeError("the cluster's scheduler did not answer in time")
                running, holders = reply.result()
            except _UNREACHABLE as cause:
                raise NodeError("the node is not connected to its cluster") from cause
            finally:
                reply.cancel()

        def copies_of(part: Any) -> list[Copy]:
            is_there = part.status == "finished"
            return [Copy(worker, part) for worker in sorted(holders[part.key]) if is_there]

        return Survey(
            running,
            {span: [copy for part in each for copy in copies_of(part)] for span, each in parts.items()},
        )

    def send(self, data: object, worker: str, check: Callable[[Any], None]) -> Copy:
        """Puts data on a worker and calls `check` on it there, or raises `WorkerLost`."""
        deadline = time.monotonic() + _STEP_SECONDS
        # Each copy has a key of its own, or Dask would drop it as a spare replica.
        scatter = functools.partial(self._client.scatter, [data], workers=[worker], hash=False)
        with self._connection():
            try:
                [part] = self._result_from(worker, _start(self._client, scatter), deadline)
            except (KeyError, *_UNREACHABLE) as cause:
                # The scheduler raises `KeyError` for a worker that it no longer knows.
                raise WorkerLost(worker) from cause
            copy = Copy(worker, part)
            task = _Task(self._client, check, copy)
            try:
                self._result_from(worker, task.outcome, deadline)
            except _LOST as cause:
                raise WorkerLost(worker) from cause
            finally:
                task.release()
            return copy

    def _result_from(self, worker: str, outcome: concurrent.futures.Future[Any], deadline: float) -> Any:
        while not _ends_by(outcome, _next_look(deadline)):
            if time.monotonic() >= deadline:
                raise NodeError("a worker did not take its range in time")
            if worker not in self.survey({}, deadline).running:
                raise WorkerLost(worker)
        return outcome.result()

    def results(
        self, parts: Parts, deadline: float, function: Callable[..., bytes], *arguments: object
    ) -> Generator[bytes]:
        """Calls a function on one copy of every range at once, and yields the results in order.

        Only one result is fetched at a time. Closing the generator cancels the tasks that are left.
        """
        waiting = deque(parts)
        tasks: dict[Span, _Task] = {}
        with self._connection():
            try:
                while waiting:
                    survey = self.survey({span: parts[span] for span in waiting}, deadline)
                    for span in waiting:
                        if copy := _copy_to_ask(span, tasks.get(span), survey):
                            if span in tasks:
                                tasks.pop(span).release()
                            tasks[span] = _Task(self._client, function, copy, *arguments)
                    yield from _take_results(waiting, tasks, _next_look(deadline))
                    if waiting and time.monotonic() >= deadline:
                        raise NodeError(f"the worker for {_describe(waiting[0])} did not answer in time")
            finally:
                for task in tasks.values():
                    task.release()


def _copy_to_ask(span: Span, task: _Task | None, survey: Survey) -> Copy | None:
    """The copy on which a range needs a new task, unless the task that it has will do."""
    copies = survey.copies[span]
    # As a last resort, a paused worker may resume, and a retiring one will hand its copy on.
    best = [copy for copy in copies if copy.worker in survey.running] or copies
    if task and (task.is_finished or any(copy.worker == task.worker for copy in best)):
        return None
    if not best:
        raise NodeError(
            f"no worker that has {_describe(span)} is left: the operator must repair the node"
        )
    return best[0]


def _take_results(waiting: deque[Span], tasks: dict[Span, _Task], until: float) -> Iterator[bytes]:
    """Takes ranges off the front of `waiting`, until a task is late or lost."""
    while waiting and _ends_by(tasks[waiting[0]].outcome, until):
        task = tasks.pop(waiting[0])
        task.release()
        try:
            result = task.outcome.result()
        except _LOST:
            return
        waiting.popleft()
        yield result


def _start(client: Any, call: Callable[[], Awaitable[Any]]) -> concurrent.futures.Future[Any]:
    """Makes a call on the client's event loop, where its methods return without blocking."""

    async def run() -> Any:
        return await call()

    return asyncio.run_coroutine_threadsafe(run(), client.loop.asyncio_loop)


def _next_look(deadline: float) -> float:
    return min(time.monotonic() + _LOOK_SECONDS, deadline)


def _ends_by(outcome: concurrent.futures.Future[Any], moment: float) -> bool:
    return bool(concurrent.futures.wait([outcome], max(moment - time.monotonic(), 0)).done)


def _describe(span: Span) -> str:
    return f"messages {span[0]} to {span[1] - 1}"
