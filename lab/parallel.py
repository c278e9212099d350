"""Independent tasks on all cores. Results never depend on how many there are."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from joblib import Parallel, cpu_count, delayed

T = TypeVar("T")


@dataclass(frozen=True)
class Pool:
    jobs: int | None = None
    """The number of processes; by default, one for each core."""
    progress: Callable[[str, float], None] = lambda stage, share: None
    """Called with the name of a stage, and the share of it that is done."""

    def map(self, stage: str, task: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> list[T]:
        """Return the results in the order of `calls`."""
        jobs = max(min(self.jobs or cpu_count(), len(calls)), 1)
        # Arrays are copied, since mapped ones are read-only and Numba would compile for them anew.
        parallel = Parallel(jobs, return_as="generator", max_nbytes=None)
        results: list[T] = []
        self.progress(stage, 0)
        for result in parallel(delayed(task)(*call) for call in calls):
            results.append(result)
            self.progress(stage, len(results) / len(calls))
        return results


ALL_CORES = Pool()
