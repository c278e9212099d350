"""Reading the `.env` file, which may belong to another program."""

import codecs
import os
import re
from io import StringIO
from pathlib import Path

from dotenv import dotenv_values

from tec.errors import SettingsError

_ASSIGNMENT = re.compile(r"^[ \t]*(?:export[ \t]+)?(TEC_\w+)[ \t]*[=:]", re.I | re.M)
_NOT_TEXT = re.compile(r"[\x00\ud800-\udfff]")


def read_env_file() -> dict[str, str]:
    """Return the `TEC_*` variables of `.env` in the working directory, with upper-case names.

    Raises:
        SettingsError: The file cannot be opened, or one of those variables cannot be read.
    """
    text = _text_of(Path(".env"))
    if "TEC_" not in text.upper():
        return {}
    parsed = dotenv_values(stream=StringIO(text, newline=None))
    variables = {
        name.upper(): value
        for name, value in parsed.items()
        if name.upper().startswith("TEC_") and value is not None
    }
    # The parser skips what it cannot read, and a skipped key would leave the service open.
    for name in map(str.upper, _ASSIGNMENT.findall(text)):
        if name not in variables:
            raise SettingsError(
                f"{name} in .env cannot be read. Write it as {name}=value, and close any quote "
                "on or above its line."
            )
        if _NOT_TEXT.search(variables[name]):
            raise SettingsError(f"{name} in .env is not UTF-8 text. Save the file as UTF-8.")
    return variables


def read_variable(name: str) -> str | None:
    """Return a variable of any name from the environment, or else from `.env`."""
    if name in os.environ:
        return os.environ[name]
    return dotenv_values(stream=StringIO(_text_of(Path(".env")), newline=None)).get(name)


def _text_of(path: Path) -> str:
    # Unlike the methods of `Path`, these do not raise in a folder that this user cannot enter.
    if not os.path.exists(path) or os.path.isdir(path):  # noqa: PTH110, PTH112
        return ""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise SettingsError(
            f"The .env file in the working directory cannot be read: {error.strerror}. "
            "Make it readable, or run from another folder."
        ) from None
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    return content.decode("utf-8-sig", "surrogateescape")
