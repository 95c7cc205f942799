"""Distributed solving with Dask: an executor, and payoffs that are sharded over its workers."""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, InvalidStateError
from contextlib import contextmanager, suppress
from functools import partial
from itertools import cycle, pairwise, repeat
from operator import matmul
from time import monotonic, sleep
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

import efg
from efg.model.arrays import Entries
from efg.model.game import as_bilinear
from efg.support import validation
from efg.support.cores import default_workers
from efg.support.optional import require
from nbsolve.core.clock import running_clock
from nbsolve.core.waiting import wait_for
from nbsolve.kernels.jit import Vector
from nbsolve.run.subtrees import WalkExecutor, walked_on

if TYPE_CHECKING:
    from distributed import Client
    from distributed import Future as DaskFuture

_CONNECT_SECONDS = 10
"""A scheduler that has not answered by then is most likely at another address."""


class Cluster(Executor):
    """A Dask client as a `concurrent.futures` executor whose tasks cannot hang for ever.

    Dask reruns a lost task on another worker, and waits indefinitely if there is no worker. This
    executor fails its tasks with `ConnectionError` once the cluster has had no worker for
    `patience` seconds, or when Dask cancels them.

    Args:
        client: A `distributed.Client`, which the caller remains responsible for closing.
        patience: Seconds to wait for a worker.
    """

    def __init__(self, client: "Client", patience: float = 30.0) -> None:
        self.client, self.patience = client, patience
        self._executor = client.get_executor(pure=False)
        self._pending: set[Future[Any]] = set()
        self._lock, self._watching = threading.Lock(), False

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        """Run `function` on a worker, and return the future of its result.

        Args:
            function: Anything that Dask can pickle.
            *args: Its arguments. Dask's own futures may be among them.
            **kwargs: Its keyword arguments.
        """
        if kwargs:  # Dask would take `key`, `priority`, `retries` and others for its own options.
            function, args = partial(_call, function, tuple(kwargs)), (*kwargs.values(), *args)
        future = _linked_future(self._executor.submit(function, *args))
        with self._lock:
            self._pending.add(future)
            if not self._watching:
                self._watching = True
                threading.Thread(target=self._watch, daemon=True).start()
        future.add_done_callback(self._pending.discard)
        return future

    def share(self, value: object) -> "DaskFuture":
        """Send `value` to the cluster once, and return a handle to pass to `submit` in its place.

        The scheduler keeps a copy, so the value survives the loss of any worker.

        Args:
            value: Anything that Dask can pickle.
        """
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(_identity, value, pure=False)

    def _watch(self) -> None:
        last_seen = monotonic()
        while True:
            sleep(pause := min(1.0, self.patience / 4))
            with self._lock:
                if not (pending := self._pending.copy()):
                    self._watching = False
                    return
            with suppress(Exception):  # A scheduler that does not answer counts as no worker.
                if self.client.nthreads(callback_timeout=pause):
                    last_seen = monotonic()
            if monotonic() - last_seen > self.patience:
                message = f"The cluster has had no worker for {self.patience:g} s"
                for future in pending:
                    with suppress(InvalidStateError):
                        future.set_exception(ConnectionError(message))


def _call(function: Callable[..., Any], keywords: tuple[str, ...], *values: Any) -> Any:
    """Call `function` with the first values as these keyword arguments, and the rest in order."""
    return function(*values[len(keywords) :], **dict(zip(keywords, values, strict=False)))


def _identity(value: object) -> object:
    return value


def _linked_future(task: Future[Any]) -> Future[Any]:
    """Return a future that ends as `task` does, and withdraws the task if it ends sooner."""
    future: Future[Any] = Future()

    def relay(_: Future[Any]) -> None:
        with suppress(InvalidStateError):
            if task.cancelled():
                reason = "its data was lost with a worker, or the cluster has closed"
                future.set_exception(ConnectionError(f"Dask cancelled a task: {reason}"))
            elif (error := task.exception()) is not None:
                future.set_exception(error)
            else:
                future.set_result(task.result())

    def withdraw(_: Future[Any]) -> None:
        task.cancel()
        if future.cancelled():
            future.set_running_or_notify_cancel()  # Or `wait` and `as_completed` would not see it.

    future.add_done_callback(withdraw)
    task.add_done_callback(relay)
    return future


@contextmanager
def connect(address: str, patience: float = 30.0) -> Iterator[Cluster]:
    """Open a `Cluster` for the length of a `with` block.

    Args:
        address: The scheduler's address, such as "tcp://127.0.0.1:8786".
        patience: Seconds to wait for a worker.

    Raises:
        ImportError: If Dask's `distributed` is not installed.
        ValueError: If the address is empty.
        OSError: If the scheduler does not answer.
    """
    distributed = require("distributed", "cluster")
    if not address.strip():
        raise ValueError("The cluster's address is empty.")
    with distributed.Client(
        address, timeout=min(patience, _CONNECT_SECONDS), set_as_default=False
    ) as client:
        yield Cluster(client, patience)


class ShardedPayoff(LinearOperator):
    """A payoff matrix that is split into blocks of rows, each of which stays on a worker.

    Args:
        cluster: A `Cluster`, or a Dask client.
        blocks: Dense or sparse arrays of one width, or functions that make them on the workers.
            If a worker dies, Dask rebuilds the blocks that came from functions, but blocks that
            were given as arrays are lost.

    Raises:
        ConnectionError: If the cluster has no worker.
        efg.GameError: If the blocks are not matrices of one width.
    """

    def __init__(
        self, cluster: "Cluster | Client", blocks: Iterable[Entries | Callable[[], Entries]]
    ) -> None:
        self._cluster = cluster if isinstance(cluster, Cluster) else Cluster(cluster)
        client = self._cluster.client
        workers = list(client.nthreads())
        if not workers:
            raise ConnectionError("The cluster has no worker to hold the payoff.")
        # Only arrays are pinned to a worker. A pinned function would wait for ever once its worker
        # had restarted at a new address.
        self._blocks = [
            client.submit(block, pure=False)
            if callable(block)
            else client.scatter([block], workers=[home], hash=False)[0]
            for block, home in zip(blocks, cycle(workers))
        ]
        shapes = self._on_each(np.shape, self._blocks)
        if any(len(shape) != 2 for shape in shapes) or len({shape[1] for shape in shapes}) != 1:
            raise efg.GameError(f"The blocks must be matrices of one width, not {shapes}.")
        *self._cuts, height = np.cumsum([height for height, _ in shapes])
        super().__init__(np.float64, (height, shapes[0][1]))

    def _matvec(self, y: Vector) -> Vector:
        return np.concatenate(self._on_each(matmul, self._blocks, repeat(np.ravel(y))))

    def _rmatvec(self, x: Vector) -> Vector:
        return np.sum(self._on_each(matmul, np.split(np.ravel(x), self._cuts), self._blocks), 0)

    def _on_each(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        tasks = list(map(partial(self._cluster.submit, function), *arguments))
        try:
            wait_for(tasks, running_clock())
            # A task that has failed raises here, before any that is pending is waited for.
            for task in filter(Future.done, tasks):
                task.result()
            return [task.result() for task in tasks]
        finally:
            for task in tasks:
                task.cancel()


def shard(game: Any, cluster: Any, blocks: int | None = None) -> efg.BilinearGame:
    """Return `game` with its payoff distributed over a cluster.

    A stored payoff becomes a `ShardedPayoff`. If the game has compiled rules and was loaded with
    `stored=False`, its payoff is still not stored: the workers walk its subtrees for each product.

    Args:
        game: Anything that `efg.load` takes.
        cluster: A `Cluster`, or a Dask client. For a payoff that is not stored, any
            `concurrent.futures` executor will also do.
        blocks: For a stored payoff, the number of blocks of rows, which get about equally many
            entries; by default one for each worker. Otherwise, the number of tasks in each walk, up
            to 240; by default one for each of Dask's threads, or with another executor one for each
            of this machine's cores, up to eight.

    Raises:
        ConnectionError: If the cluster has no worker.
        ValueError: If `blocks` is not a positive integer, or `cluster` cannot take this payoff.
        efg.UnsupportedGameError: If `game` is a Markov game.
        efg.GameTooLargeError: If the payoff is an operator with too many entries to write out.
    """
    game = as_bilinear(efg.load(game), efg.Feature.OPERATOR)
    blocks = validation.whole("blocks", blocks, 1) if blocks else None
    cluster = Cluster(cluster) if hasattr(cluster, "get_executor") else cluster
    if game.payoff.is_walked and hasattr(cluster, "submit"):
        if not isinstance(cluster, Cluster):
            return walked_on(game, WalkExecutor(cluster, blocks or default_workers(), _identity))
        count = blocks or sum(cluster.client.nthreads().values()) or 1
        return walked_on(game, WalkExecutor(cluster, count, cluster.share))
    if not isinstance(cluster, Cluster):
        raise ValueError(
            f"cluster must be a Cluster or a Dask client, not this {type(cluster).__name__}. Other "
            "executors take only compiled rules that were loaded with stored=False."
        )
    game = efg.explicit(game)
    client, (m, n) = cluster.client, game.shape
    A: Any = game.A
    count = blocks or len(client.nthreads()) or 1
    before = n * np.arange(m + 1) if game.payoff.is_dense else A.indptr
    cuts = np.searchsorted(before, np.arange(1, count) * before[-1] / count).tolist()
    parts = (A[start:stop] for start, stop in pairwise(sorted({0, *cuts, m})))
    return efg.with_operator(game, ShardedPayoff(cluster, parts))
