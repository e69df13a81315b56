"""Cuts sampling into chunks, runs them on a pool, and merges them in order.

Chunk i draws from the stream spawned from the seed with key i. Its size follows from what the
first chunks gave, never from the clock. So a seed fixes the result on any pool.
"""

import itertools
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait

import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.estimation.tally import Tally
from isframework.measures.sampler import Sampler

Chunk = tuple[int, int]
"""An index and a number of runs."""

MAX_CHUNK_RUNS = 2**18


def stream(seed: int, *key: int) -> Rng:
    """The random stream that a seed spawns for a key."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def run_chunks(sampler: Sampler, seed: int, chunks: Sequence[Chunk], halt: Array) -> list[Tally]:
    tallies = []
    for index, runs in chunks:
        batch = sampler.sample(runs, stream(seed, 0, index), halt)
        if halt[0]:
            break
        tallies.append(Tally.of(batch, runs))
    return tallies


class Pool(ABC):
    """Runs the chunks of one sampler."""

    workers: int
    chunks_per_task = 1

    @abstractmethod
    def submit(self, chunks: Sequence[Chunk]) -> Future[list[Tally]]:
        """Start some chunks."""

    @abstractmethod
    def close(self) -> None:
        """Give up the chunks that have not finished."""


class ThreadPool(Pool):
    def __init__(self, sampler: Sampler, seed: int, workers: int) -> None:
        self.workers, self._sampler, self._seed = workers, sampler, seed
        self._halt = np.zeros(1, dtype=np.uint8)
        self._executor = ThreadPoolExecutor(workers)

    def submit(self, chunks: Sequence[Chunk]) -> Future[list[Tally]]:
        return self._executor.submit(run_chunks, self._sampler, self._seed, chunks, self._halt)

    def close(self) -> None:
        self._halt[0] = 1
        self._executor.shutdown(wait=False, cancel_futures=True)


def tallies(
    sampler: Sampler, pool: Pool, runs: int | None, growth: Callable[[Tally], float]
) -> Iterator[Tally | None]:
    """Yield the running total after each chunk, and None every tenth of a second while waiting.

    `growth` says by about what factor a sample must still grow, so that a chunk does not overshoot.
    """
    total, size, index = Tally(), sampler.first_chunk or (1 if sampler.runs_are_sums else 16), 0
    left = runs or 2**62
    chunk_steps = sampler.chunk_seconds / sampler.step_cost

    # The first chunks grow, one after another, until they show how long a run is.
    while left and total.steps < chunk_steps / 8 and size < MAX_CHUNK_RUNS:
        future = pool.submit([(index, min(size, left))])
        yield from _wait(future)
        total += future.result()[0]
        yield total
        left, index = left - min(size, left), index + 1
        size = min(8 * size, 1 + int(chunk_steps * total.runs / max(total.steps, 1)))

    most = min(1 + int(chunk_steps * total.runs / max(total.steps, 1)), MAX_CHUNK_RUNS)
    wanted = total.runs * (growth(total) - 1) / 4 if total.hits and not runs else most
    least = min(max(wanted, most / 8, sampler.first_chunk or 1), most)
    chunks = enumerate(_sizes(int(least), most, left), index)
    pending: deque[Future[list[Tally]]] = deque()
    while True:
        while len(pending) < 2 * pool.workers + 1:
            if not (task := list(itertools.islice(chunks, pool.chunks_per_task))):
                break
            pending.append(pool.submit(task))
        if not pending:
            return
        yield from _wait(pending[0])
        for tally in pending.popleft().result():
            total += tally
            yield total


def _sizes(least: int, most: int, runs: int) -> Iterator[int]:
    """Sizes that add up to `runs`. Between the bounds, each is a quarter of all before it."""
    done = 0
    while size := min(max(least, done // 4), most, runs - done):
        yield size
        done += size


def _wait(future: Future[list[Tally]]) -> Iterator[None]:
    while not wait([future], timeout=0.1).done:
        yield None
