"""Settings and commands among other people's variables, files and folders."""

import os
import subprocess
import sys
from contextlib import contextmanager

import pytest
from pydantic import ValidationError

from load_tests.rig.processes import eventually, free_port
from tec.client import Client
from tec.embedded import prepare_folder
from tec.errors import SettingsError
from tec.settings import Settings, load_settings

SECRETS = ["redis_url", "api_key", "read_key", "old_api_key", "old_read_key"]


@pytest.fixture(autouse=True)
def env_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / ".env"


@contextmanager
def bound_by_permissions():
    user = os.geteuid()
    os.seteuid(user or 65534)
    try:
        yield
    finally:
        os.seteuid(user)


def run(settings, code, *args, **variables):
    return subprocess.run(
        [sys.executable, "-c", code, *map(str, args)],
        env=os.environ | settings.as_environment() | variables,
        capture_output=True,
        text=True,
        timeout=60,
    )


@pytest.mark.parametrize("name", SECRETS)
def test_a_secret_is_trimmed_and_a_broken_one_is_not_shown(name, monkeypatch):
    monkeypatch.setenv(f"TEC_{name.upper()}", "\ufeff hunter2\r\n")
    assert getattr(load_settings(), name).get_secret_value() == "hunter2"
    with pytest.raises(SettingsError, match=f"TEC_{name.upper()}: has a line break"):
        load_settings(**{name: "hunter2\nmore"})
    with pytest.raises(ValidationError) as error:
        Settings(**{name: "hunter2\nmore"})
    assert "hunter2" not in str(error.value)


def test_a_blank_key_does_not_open_the_service():
    with pytest.raises(SettingsError, match="TEC_API_KEY: holds only white space"):
        load_settings(api_key="\n")
    assert load_settings(old_api_key="\n").old_api_key is None
    with pytest.raises(SettingsError, match="must differ"):
        load_settings(api_key="k\n", read_key="k")


def test_the_variables_of_kubernetes_services_are_passed_over(env_file, monkeypatch):
    for service in ("TEC", "TEC_REDIS", "TEC_API", "TEC_ARCHIVE"):
        monkeypatch.setenv(f"{service}_SERVICE_HOST", "192.0.2.1")
        monkeypatch.setenv(f"{service}_SERVICE_PORT", "80")
        for name in ("PORT", "PORT_80_TCP"):
            monkeypatch.setenv(f"{service}_{name}", "tcp://192.0.2.1:80")
    assert load_settings().model_fields_set == set()
    env_file.write_text("TEC_PORT=9000")
    assert load_settings().port == 9000


@pytest.mark.parametrize(
    ("content", "port"),
    [
        ("# 設定\nNAME=東京\nTEC_PORT=9\n".encode("shift_jis"), 9),
        ("TEC_PORT=9\r\n".encode("utf-16"), 9),
        ("TEC_PORT=9\r\n".encode("utf-8-sig"), 9),
        (b"if true; then\nP=9\nexport tec_port=${P}\nfi\n", 9),
        (b"PORT=9\nport=9\nworkers=many\n", 8000),
        (bytes(range(256)), 8000),
    ],
)
def test_another_programs_env_file_is_read_for_our_variables_only(env_file, content, port):
    env_file.write_bytes(content)
    assert load_settings().port == port


@pytest.mark.parametrize(
    "content",
    [b'TEC_API_KEY="hunter2\n', b'A="open\nTEC_API_KEY=hunter2\nB="b"', b"TEC_API_KEY=hunter2\xff"],
)
def test_a_key_in_the_env_file_is_never_skipped(env_file, content):
    env_file.write_bytes(content)
    with pytest.raises(SettingsError, match=r"TEC_API_KEY in \.env") as error:
        load_settings()
    assert "hunter2" not in str(error.value)


def test_an_unreadable_env_file_is_named(env_file, tmp_path):
    tmp_path.chmod(0o755)
    env_file.touch(0)
    with bound_by_permissions(), pytest.raises(SettingsError, match=r"\.env.*Permission denied"):
        load_settings()


def test_a_folder_named_env_and_a_closed_or_deleted_working_directory(env_file, monkeypatch):
    env_file.mkdir()
    assert load_settings().port == 8000
    monkeypatch.chdir(env_file)
    env_file.chmod(0)
    with bound_by_permissions():
        assert load_settings(data_dir="/data").port == 8000
    env_file.rmdir()
    assert load_settings().port == 8000
    with pytest.raises(SettingsError, match="TEC_DATA_DIR: the working directory is gone"):
        load_settings(data_dir="data")


def test_with_no_temporary_folder_rounds_close_and_workers_name_the_cause(settings, client):
    """With a limit of 0 bytes on files, `tempfile` finds no folder that it can write to."""
    code = "from resource import *; setrlimit(RLIMIT_FSIZE, (0, 0)); import cli.main as m; m.main()"
    client.put_worker("w", {"a": 0.5})
    client.recommendations("w")
    closed = run(settings, code, "score", "--now", TEC_ARCHIVE="false")
    assert (closed.returncode, client.market("default").round) == (0, 1), closed.stderr
    served = run(settings, code, "serve", "--workers", 2, "--port", free_port())
    assert served.returncode == 1
    assert served.stderr == "Error: There is no writable temporary folder. Point TMPDIR at one.\n"


def test_workers_start_in_a_deleted_working_directory(settings):
    code = (
        "import os, cli.main as m, service.server; "
        "os.mkdir('gone'); os.chdir('gone'); os.rmdir('../gone'); m.main()"
    )
    port = free_port()
    command = [sys.executable, "-c", code, "serve", "--workers", "2", "--port", str(port)]
    with subprocess.Popen(command, env=os.environ | settings.as_environment()) as api:
        try:
            with Client(f"http://127.0.0.1:{port}") as client:
                eventually(lambda: client.is_ready() or api.poll() is not None)
                assert client.is_ready()
        finally:
            api.terminate()


def test_an_embedded_server_with_no_folder_names_the_cause(tec, tmp_path, monkeypatch):
    (file := tmp_path / "file").touch()
    done = tec("serve", "--port", free_port(), "--data-dir", file, TEC_REDIS_URL="", status=1)
    assert done.stderr.startswith("Error: TEC_DATA_DIR cannot be used")
    monkeypatch.setattr("tec.embedded.server._SHORT_FOLDER", file)
    with pytest.raises(SettingsError, match="shorter TEC_DATA_DIR"):
        prepare_folder(load_settings(data_dir=tmp_path / ("long" * 30)))


def test_an_id_cannot_forge_a_line_of_a_text_log(settings):
    code = r"""
import logging, structlog, tec.logs, tec.settings
tec.logs.configure_logs(tec.settings.load_settings())
name = "a\x1b[2J\nforged"
structlog.get_logger().info("closed", market=name)
logging.warning("about %s", name)
logging.error("failed", exc_info=ValueError(name))
"""
    log = run(settings, code, TEC_LOG_FORMAT="text").stderr
    assert log.count(r"a\x1b[2J") == 3
    assert "\x1b" not in log
    assert "\nforged" not in log
