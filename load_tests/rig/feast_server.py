"""Feast's feature server, set up to return a stored list from the rig's Redis, for comparison.

Feast pins other versions of this project's dependencies, so it runs in its own environment.
"""

import json
import subprocess
from pathlib import Path

import httpx

from load_tests.rig import SERVER_CORE, Rig, pinned
from load_tests.rig.processes import Process, free_port
from load_tests.rig.wrk import Target

_DEFINITIONS = """
from feast import Entity, FeatureView, Field, FileSource, ValueType
from feast.types import String

worker = Entity(name="worker_id", value_type=ValueType.STRING)
source = FileSource(path="lists.parquet", timestamp_field="at")
lists = FeatureView(
    name="lists", entities=[worker], schema=[Field(name="answer", dtype=String)], source=source
)
"""
_REQUEST = '{"features": ["lists:answer"], "entities": {"worker_id": ["w%d"]}}'


def start(rig: Rig, feast: Path, workers: int, answer: bytes) -> Target:
    """Store a list for each worker in Feast, start its server, and return the target for wrk.

    Args:
        rig: Provides the Redis, and stops the server when the rig's `with` block ends.
        feast: The path of the `feast` command.
        workers: The number of workers.
        answer: The list to store for every worker, as the body of an API response.

    Raises:
        RuntimeError: The server does not return the stored list.
    """
    import pandas as pd

    repository, port = rig.folder / "feast", free_port()
    repository.mkdir()
    config = {
        "project": "bench",
        "provider": "local",
        "registry": {"path": "registry.db", "cache_ttl_seconds": 3600},
        "online_store": {
            "type": "redis",
            "connection_string": f"127.0.0.1:{rig.redis_server.port}",
        },
        "entity_key_serialization_version": 3,
    }
    (repository / "feature_store.yaml").write_text(json.dumps(config))
    (repository / "definitions.py").write_text(_DEFINITIONS)
    rows = {"worker_id": [f"w{n}" for n in range(workers)], "answer": answer.decode()}
    pd.DataFrame(rows | {"at": pd.Timestamp("2026-01-02", tz="UTC")}).to_parquet(
        repository / "lists.parquet"
    )
    for step in (["apply"], ["materialize", "2026-01-01", "2026-01-03"]):
        subprocess.run([feast, *step], cwd=repository, check=True, capture_output=True)

    command = [feast, "serve", "--host", "127.0.0.1", "--port", port, "--no-access-log"]
    command += ["--workers", 1, "--max-requests", 0, "--registry_ttl_sec", 3600]
    server = rig.enter_context(
        Process(command, port=port, preexec_fn=pinned(SERVER_CORE), cwd=repository)
    )
    url = f"{server.url}/get-online-features"
    reply = httpx.post(url, json=json.loads(_REQUEST % 0), trust_env=False, timeout=60)
    if reply.json()["results"][-1]["values"] != [answer.decode()]:
        raise RuntimeError(f"Feast does not return the stored list: {reply.text[:500]}")
    return Target(url, workers, _REQUEST)
