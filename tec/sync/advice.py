"""Rewording the reader's advice, which names the flags of `tec import`, for a sync file."""

import json
import re
import shlex
from collections.abc import Callable
from functools import partial

_WORD = r"""(?:'[^']*'|"(?:\\.|[^"\\])*"|[\w@%+=:,./-]*[\w@%+=/-])"""
_SHELL_WORD = f"{_WORD}(?:(?=['\"]){_WORD})*"
_CHOICE = r"csv|text|postgres|point|comma|dmy|mdy|cp\d+"

_text = partial(json.dumps, ensure_ascii=False)


def with_keys(message: str) -> str:
    """Return the message with a section's key in place of each flag, as TOML if it has a value."""
    for pattern, reword in _REWORDINGS.items():
        message = re.sub(rf"(?<![^\s(]){pattern}", reword, message)
    return message


def _columns(found: re.Match[str]) -> str:
    pairs = (word.partition("=") for word in shlex.split(found[0])[1::2])
    keys = ", ".join(f"{ours} = {_text(theirs)}" for ours, _, theirs in pairs)
    return f"columns = {{ {keys} }}"


def _choice(found: re.Match[str]) -> str:
    return f"{found[1].replace('-', '_')} = {' or '.join(map(_text, found[2].split(' or ')))}"


_REWORDINGS: dict[str, Callable[[re.Match[str]], str]] = {
    rf"--column (?=\S*=|'){_SHELL_WORD}(?: --column {_SHELL_WORD})*": _columns,
    rf"--query (?=['\"])({_SHELL_WORD})": lambda found: (
        f"query = {_text(shlex.split(found[1])[0])}"
    ),
    r"--header (\w+(?:,\w+)+|\w+_id)": lambda found: f"header = {_text(found[1].split(','))}",
    rf"--(quotes|decimal|date-order|encoding) ((?:{_CHOICE})(?: or (?:{_CHOICE}))?)\b": _choice,
    r"--scores\b": lambda found: "scores = true",
    r"--column\b": lambda found: "the key columns",
    r"--(query|header|encoding|sheet)\b": lambda found: f"the key {found[1]}",
}
