"""Schemathesis sends what the OpenAPI document allows, and what it does not."""

import os
import subprocess
import sys
from pathlib import Path

CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_schema_conformance"
)


def test_no_request_gets_a_500_or_an_answer_outside_the_schema(url, client, tmp_path):
    client.put_worker("0", {"0": 0.5, "1": 0.25}, market="0")
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{url}/openapi.json"]
    command += ["--checks", CHECKS, "--seed", "1", "--phases", "coverage,fuzzing", "--no-color"]
    command += ["--max-examples", os.environ.get("TEST_EXAMPLES", "10")]
    command += ["--suppress-health-check", "all"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr
