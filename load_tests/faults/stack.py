"""The processes under test, and the faults that can be injected into them."""

import os
import random
import subprocess
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from hashlib import sha1
from pathlib import Path

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

from load_tests.faults.proxy import Proxy, Trap
from load_tests.processes import Process, eventually, free_port, start_redis
from load_tests.rig import TEC
from tec.archive import Archive
from tec.settings import Settings
from tec.store.keys import Keys

MARKET = "default"
ROUND_SECONDS = 0.2

# The Lua script or Redis command by which the proxy recognises each step.
_CLOSE_STEPS = {
    "cut": "cut_round",
    "mark": "mark_log",
    "count lists": "HSCAN",
    "publish": "publish_round",
    "archive": "HEXISTS",
    "release": "release_round",
    "trim": "XTRIM",
}
_API_STEPS = {
    "load": "MGET",
    "record": "record_lists",
    "append": "append_events",
}


class Stack(ExitStack):
    """One Redis, two API processes and two scorers. The APIs and scorers run the code in `source`.

    The second scorer, `rival`, connects to Redis directly. The others connect through a proxy.
    """

    def __init__(self, folder: Path, source: Path, rng: random.Random) -> None:
        super().__init__()
        self.folder, self._source, self._rng = folder, source, rng

    def start(self) -> None:
        """Start Redis, the proxies and the two API processes."""
        # The audit reads Redis's append-only file, which must hold every acknowledged write.
        durable = ["--appendfsync", "always", "--auto-aof-rewrite-percentage", 0]
        self.server = self.enter_context(start_redis(self.folder, *durable))
        port = self.server.port
        self.redis = self.enter_context(Redis("127.0.0.1", port, retry=Retry(NoBackoff(), 0)))
        self.direct_url = f"redis://127.0.0.1:{port}"
        self.api_proxy, self.scorer_proxy = (self.enter_context(Proxy(port)) for _ in range(2))
        self.apis = [
            self._tec(self.api_proxy.url, "serve", "--port", own, port=own)
            for own in (free_port(), free_port())
        ]

    def start_scorers(self) -> None:
        """Start the scorer that faults are injected into, and its rival."""
        self.scorer = self._tec(self.scorer_proxy.url, "score")
        self.rival = self._tec(self.direct_url, "score")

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
        }
        for step in _CLOSE_STEPS:
            faults[f"kill the scorer after {step}"] = partial(self._kill_scorer, step)
        for step in _API_STEPS:
            faults[f"drop the API's reply to {step}"] = partial(self._drop_api_reply, step)
        return faults

    def wait_for_rounds(self, count: int) -> None:
        """Wait until `count` more rounds have closed."""

        def open_round() -> int:
            with suppress(RedisError):
                return int(self.redis.hget(Keys("tec").state(MARKET), "round") or 0) + 1
            return 0

        first = eventually(open_round)
        eventually(lambda: open_round() >= first + count)

    def wait_for_archive(self) -> None:
        """Wait up to 25 rounds for the archive to catch up. The audit reports any gap left."""
        for _ in range(25):
            with suppress(TimeoutError):
                eventually(lambda: not self.redis.exists(Keys("tec").backlog(MARKET)), 0.1)
                return
            self.wait_for_rounds(1)

    def _tec(self, redis_url: str, *args: object, port: int = 0) -> Process:
        settings = Settings.model_construct(round_seconds=ROUND_SECONDS, data_dir=self.folder)
        environment = os.environ | settings.as_environment() | {"TEC_REDIS_URL": redis_url}
        log = self.enter_context((self.folder / "tec.log").open("a"))
        options = {"stdout": log, "stderr": subprocess.STDOUT}
        return self.enter_context(
            Process([*TEC, *args], port=port, env=environment, cwd=self._source, **options)
        )

    def _spring(self, proxy: Proxy, mark: str, action: Callable[[], object], *, drop: bool) -> None:
        if (script := self._source / f"tec/store/scripts/{mark}.lua").exists():
            mark = sha1(script.read_bytes(), usedforsecurity=False).hexdigest()
        proxy.traps.append(trap := Trap(mark.encode(), action, drop))
        eventually(trap.sprung.is_set)

    def _at_step(self, step: str, action: Callable[[], object], *, drop: bool) -> None:
        # Pause the rival, or it might close every round before the scorer reaches this step.
        # Taking the archive's lock first ensures that the rival is not paused while holding it.
        with Archive(self.folder / "archive").locked(wait=True):
            self.rival.pause()
        self._spring(self.scorer_proxy, _CLOSE_STEPS[step], action, drop=drop)
        self.rival.resume()

    def _kill_scorer(self, step: str) -> None:
        self._at_step(step, self.scorer.kill, drop=True)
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
