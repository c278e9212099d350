"""Faults on one Redis node: processes die, pause or lose a reply at each step of their work."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from redis import Redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from load_tests.faults import audit
from load_tests.faults.stack import Stack
from load_tests.faults.wrong_clock import on_wrong_clock
from load_tests.rig.processes import eventually, start_redis
from load_tests.rig.proxy import Proxy, Trap
from tec.store.redis.connection import Script

# The Lua script or Redis command by which the proxy recognises each step.
_CLOSE_STEPS = {
    "cut": "cut_round",
    "mark": "mark_log",
    "count lists": "HSCAN",
    "draft the ledger": "draft_ledger",
    "publish": "publish_round",
    "archive": "HEXISTS",
    "release": "release_round",
    "trim": "trim_log",
}
_YEAR_SECONDS = 365 * 86400
_API_STEPS = {
    "load": "MGET",
    "record": "record_lists",
    "append": "append_events",
    "put offerings": "put_offerings",
}


class StepStack(Stack):
    """One Redis, whose append-only file gives the audit every table that was published.

    The second scorer, `rival`, connects to Redis directly. The others connect through a proxy.
    """

    def start(self) -> None:
        """Start Redis, the proxies and the product, and load the workers."""
        # The audit reads Redis's append-only file, which must hold every acknowledged write.
        durable = ["--appendfsync", "always", "--auto-aof-rewrite-percentage", 0]
        self.server = self.enter_context(start_redis(self.folder, *durable))
        port = self.server.port
        self.redis = self.enter_context(Redis("127.0.0.1", port, retry=Retry(NoBackoff(), 0)))
        self.api_proxy, self.scorer_proxy = (self.enter_context(Proxy(port)) for _ in range(2))
        self._digests = _script_digests(self._source)
        self._start_apis(self.api_proxy.url)
        self.scorer = self._tec(self.scorer_proxy.url, "score")
        self._direct_url = f"redis://127.0.0.1:{port}"
        self.rival = self._tec(self._direct_url, "score")

    def faults(self) -> dict[str, Callable[[], None]]:
        """Return, by name, a function that injects each fault and then restores the processes."""
        faults: dict[str, Callable[[], None]] = {
            "kill an API": self._kill_api,
            "flush the scripts": self._flush_scripts,
            "kill Redis": self._kill_redis,
            "hang Redis": self._hang_redis,
            "pause the scorer before publish": partial(self._pause_scorer, "publish"),
            "pause the scorer before count lists": partial(self._pause_scorer, "count lists"),
            "drop the scorer's reply to publish": partial(self._drop_scorer_reply, "publish"),
            "drop the scorer's reply to cut": partial(self._drop_scorer_reply, "cut"),
            "score on a wrong clock, a year ahead": partial(self._score_at, _YEAR_SECONDS),
            "score on a wrong clock, a year behind": partial(self._score_at, -_YEAR_SECONDS),
            "close a round from a shell with the archive off": self._close_without_archive,
        }
        for step in _CLOSE_STEPS:
            faults[f"kill the scorer after {step}"] = partial(self._kill_scorer, step)
        for step in _API_STEPS:
            faults[f"drop the API's reply to {step}"] = partial(self._drop_api_reply, step)
        return faults

    def _audit(self) -> Iterator[str]:
        self.close()  # Stop the scorers, so that the file and the archive stand still.
        tables = audit.published_tables(self.folder)
        self.totals["rounds"] += len(tables)
        yield from audit.violations(self.traffic, tables)
        yield from audit.archive_violations(self.traffic, self.archive)

    def _read(self, command: str, key: str, *args: str) -> Any:
        return self.redis.execute_command(command, key, *args)

    def _spring(self, proxy: Proxy, mark: str, action: Callable[[], object], *, drop: bool) -> None:
        mark = self._digests.get(mark, mark)
        proxy.traps.append(trap := Trap(mark.encode(), action, drop))
        eventually(trap.sprung.is_set)

    def _at_step(self, step: str, action: Callable[[], object], *, drop: bool) -> None:
        # Pause the rival, or it might close every round before the scorer reaches this step.
        # Taking the archive's lock first ensures that the rival is not paused while holding it.
        with self.archive.locked(wait=True):
            self.rival.pause()
        self._spring(self.scorer_proxy, _CLOSE_STEPS[step], action, drop=drop)
        self.rival.resume()

    def _kill_scorer(self, step: str) -> None:
        self._at_step(step, self.scorer.kill, drop=True)
        self.wait_for_rounds(1)  # The rival carries on from whatever the scorer left.
        self.scorer.start()

    def _pause_scorer(self, step: str) -> None:
        """Pause the scorer and its pending command until the rival has closed two more rounds."""

        def be_overtaken() -> None:
            self.scorer.pause()
            self.rival.resume()
            self.wait_for_rounds(2)
            self.scorer.resume()

        self._at_step(step, be_overtaken, drop=False)

    def _drop_scorer_reply(self, step: str) -> None:
        self._at_step(step, lambda: None, drop=True)

    def _drop_api_reply(self, step: str) -> None:
        self._spring(self.api_proxy, _API_STEPS[step], lambda: None, drop=True)

    def _score_at(self, seconds_ahead: float) -> None:
        command = on_wrong_clock(seconds_ahead, "score", self._rng.choice(["--once", "--now"]))
        variables = self._environment(self._direct_url) | {"TEC_ARCHIVE_RETENTION_DAYS": "1"}
        done = subprocess.run(
            command, env=variables, cwd=self._source, capture_output=True, timeout=60, check=False
        )
        if done.returncode != 1 or b"clock" not in done.stderr:
            self.problems.append(f"In {self._fault}, the scorer was not refused: {done.stderr!r}")

    def _close_without_archive(self) -> None:
        for scorer in (self.scorer, self.rival):  # Otherwise they would close the round first.
            scorer.pause()
        if self._run(["score", "--now"], TEC_ARCHIVE="false"):
            self.problems.append(f"In {self._fault}, `tec score --now` failed.")
        for scorer in (self.scorer, self.rival):
            scorer.resume()

    def _kill_api(self) -> None:
        api = self._rng.choice(self.apis)
        api.kill()
        api.start()

    def _flush_scripts(self) -> None:
        self.redis.script_flush()

    def _kill_redis(self) -> None:
        self.server.kill()
        time.sleep(self._rng.uniform(0, 0.3))
        self.server.start()

    def _hang_redis(self) -> None:
        self.server.pause()
        time.sleep(self._rng.uniform(0.9, 1.2))
        self.server.resume()


def _script_digests(source: Path) -> dict[str, str]:
    """Return the SHA-1 of each Lua script by name, as the product in `source` computes it."""
    names = [path.stem for path in source.glob("tec/store/scripts/*/*.lua")]
    code = f"from {Script.__module__} import Script; print(*(Script(n).sha for n in {names}))"
    digests = subprocess.check_output([sys.executable, "-c", code], cwd=source, text=True)
    return dict(zip(names, digests.split(), strict=True))
