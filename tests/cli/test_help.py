"""What `--help` shows."""

import typer.main
from typer import rich_utils
from typer.testing import CliRunner

from cli.main import app


def commands(command, *path):
    yield path, command
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, *path, name)


def test_every_flag_is_shown_whole_and_no_switch_has_a_type(monkeypatch):
    monkeypatch.setattr(rich_utils, "MAX_WIDTH", 80)
    for path, command in commands(typer.main.get_command(app)):
        text = CliRunner().invoke(app, [*path, "--help"]).output
        flags = {name for flag in command.params for name in flag.opts if name.startswith("--")}
        assert {"--help", *flags} <= set(text.split()), path
        assert "<bool>" not in text, path
        assert "…" not in text, path


def test_a_paragraph_flows_and_a_table_keeps_its_lines(monkeypatch):
    monkeypatch.setattr(rich_utils, "MAX_WIDTH", 200)
    assert "root of the number" in CliRunner().invoke(app, ["analyze", "did", "--help"]).output
    assert "\n candidates  worker_id" in CliRunner().invoke(app, ["import", "--help"]).output
