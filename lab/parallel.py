"""Runs independent tasks in parallel. Results do not depend on the number of processes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from joblib import Parallel, cpu_count, delayed

T = TypeVar("T")


@dataclass(frozen=True)
class Pool:
    """How many processes to run tasks in, and where to report progress."""

    jobs: int | None = None
    """The number of processes; by default, one for each core."""
    progress: Callable[[str, float], None] = lambda stage, share: None
    """Called with the name of a stage, and the share of its tasks that are done, from 0 to 1."""

    def map(self, stage: str, task: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> list[T]:
        """Call `task` with each tuple of arguments in `calls`, and return the results in order.

        `stage` is the name under which progress is reported.
        """
        jobs = max(min(self.jobs or cpu_count(), len(calls)), 1)
        # Copy the arrays: memory-mapped ones are read-only, which would make Numba compile again.
        parallel = Parallel(jobs, return_as="generator", max_nbytes=None)
        results: list[T] = []
        self.progress(stage, 0)
        for result in parallel(delayed(task)(*call) for call in calls):
            results.append(result)
            self.progress(stage, len(results) / len(calls))
        return results


ALL_CORES = Pool()
