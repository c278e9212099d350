"""Requests past a limit, to a process that would die if it tried to take them in."""

import json
import re
import sys

import httpx
import psutil
import pytest

MB = 2**20
DEEP = "[" * 200_000 + "]" * 200_000


def repeated(item, count):
    return "[" + ",".join([item] * count) + "]"


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux caps another process's memory")
def test_each_refusal_is_clear_under_a_memory_cap(tec):
    api = tec.start_api("serve")
    process = psutil.Process(api.pid)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + 500 * MB,) * 2)
    candidate = '{"template_id":"t","probability":0}'
    polygon = '{"boundary":{"type":"Polygon","coordinates":[%s]}}'
    cases = [
        ("POST", "/events", (b" " * MB for _ in range(600)), "bytes at most"),
        ("POST", "/events", repeated("{}", 2_000_000), "10,000 events at most"),
        ("POST", "/events", "{}\n" * 2_000_000, "10,000 events at most"),
        ("POST", "/events", DEEP, "nested too deeply"),
        ("PUT", "/templates", DEEP, "nested too deeply"),
        ("PUT", "/templates", repeated("{}", 2_000_000), "template_id|at most"),
        ("PUT", "/workers/w", f'{{"candidates":{repeated(candidate, 50_001)}}}', "at most 50000"),
        (
            "PUT",
            "/workers/w",
            f'{{"candidates":[],"favorites":{repeated("[]", 2_000_000)}}}',
            "at most 10000",
        ),
        ("PUT", "/markets/m", json.dumps(dict.fromkeys(range(500_000), 0)), "100 fields"),
        ("PUT", "/markets/m", polygon % repeated("[]", 2_000_000), "at least 2"),
        ("PUT", "/templates", json.dumps([{"template_id": "x" * 4 * MB}]), "256 characters"),
    ]
    with httpx.Client(base_url=api.url, trust_env=False, timeout=60) as http:
        for method, path, body, cause in cases:
            reply = http.request(method, path, content=body)
            assert reply.is_client_error, cause
            assert re.search(cause, reply.json()["detail"])
            assert len(reply.content) < 2000
        assert http.get("/markets").json() == {"markets": []}
