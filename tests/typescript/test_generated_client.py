"""A client that openapi-typescript generates, at its defaults, compiles and calls the service."""

import json
import os
import re
import shlex
import shutil
import subprocess
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
IN_CI = bool(os.environ.get("CI"))

pytestmark = pytest.mark.skipif(
    not (shutil.which("npm") or IN_CI), reason="The generated client needs node and npm on PATH"
)


def documented_writes():
    """Yield the method, path and body of each curl command in the manual that has a body."""
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]:
        for command in re.findall(r"^curl ((?:[^'\n\\]|\\\n|'[^']*')*)", page.read_text(), re.M):
            words = shlex.split(command, comments=True)
            after = dict(pairwise(words))
            if "-d" in after:
                address = next(word for word in words if word.startswith("http://"))
                yield after.get("-X", "POST"), urlsplit(address).path, json.loads(after["-d"])


def as_call(method, path, body, routes):
    for route in routes:
        if match := re.fullmatch(re.sub(r"{(\w+)}", r"(?P<\1>[^/]+)", route), path):
            values = {name: unquote(value) for name, value in match.groupdict().items()}
            options = {"body": body} | ({"params": {"path": values}} if values else {})
            return f'await ok(api.{method}("{route}", {json.dumps(options)}));\n'
    raise AssertionError(f"The OpenAPI document has no route for {path}")


def test_the_manuals_bodies_and_an_app_compile_and_run(url, http, tec, tmp_path):
    def run(*command):
        environment = os.environ | {"TEC_URL": url}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    for name in ("package.json", "api.ts", "app.ts"):
        shutil.copy(HERE / name, tmp_path)
    try:
        run("npm", "install", "--prefer-offline", "--ignore-scripts", "--no-audit", "--include=dev")
    except AssertionError as error:
        if IN_CI:
            raise
        pytest.skip(f"npm could not install the generator: {str(error)[:200]}")

    document = http.get("/openapi.json")
    (tmp_path / "openapi.json").write_bytes(document.content)
    writes = list(documented_writes())
    assert {"/templates", "/offerings", "/events", "/markets/default"} <= {w[1] for w in writes}
    calls = "".join(as_call(*write, document.json()["paths"]) for write in writes)
    (tmp_path / "manual.ts").write_text('import { api, ok } from "./api.js";\n' + calls)

    run("node_modules/.bin/openapi-typescript", "openapi.json", "--output", "schema.d.ts")
    options = ["--strict", "--skipLibCheck", "--module", "nodenext", "--target", "es2022"]
    run("node_modules/.bin/tsc", *options, "app.ts", "manual.ts")

    answers = json.loads(run("node", "app.js"))
    assert answers == {"listSize": 5, "list": ["b", "d"], "batch": [1, 404], "accepted": 1}
    tec("import", "candidates", ROOT / "examples/candidates.csv")
    run("node", "manual.js")
