"""Flags that several commands share. A setting's flag overrides its `TEC_*` variable."""

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Option

if TYPE_CHECKING:
    from tec.settings import Settings

_STORE = "Store"

DataDir = Annotated[
    Path | None,
    Option(help="The folder of the embedded Redis and the archive.", rich_help_panel=_STORE),
]
ArchiveDir = Annotated[
    Path | None, Option(help="The archive's folder or s3:// address.", rich_help_panel=_STORE)
]
KeyPrefix = Annotated[str | None, Option(help="Prefix for Redis keys.", rich_help_panel=_STORE)]

Port = Annotated[int | None, Option(help="The port to listen on.", show_default="8000")]
RoundSeconds = Annotated[float | None, Option(help="Seconds per round.", show_default="3600")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
RolloutName = Annotated[str, Argument(help="The rollout's name.")]


@dataclass(kw_only=True)
class StoreFlags:
    """The flags that say which store a command uses."""

    redis_url: Annotated[
        str | None, Option(help="A Redis to use, not the embedded one.", rich_help_panel=_STORE)
    ] = None
    data_dir: DataDir = None
    key_prefix: KeyPrefix = None

    def settings(self, **other_flags: Any) -> "Settings":
        """Return the settings, with these flags and `other_flags` overriding their variables."""
        from tec.settings import load_settings

        return load_settings(**vars(self), **other_flags)


@dataclass(kw_only=True)
class ServerFlags(StoreFlags):
    """The flags of the commands that run the API."""

    host: Annotated[
        str | None, Option(help="The address to listen on.", show_default="127.0.0.1")
    ] = None
    port: Port = None
    workers: Annotated[
        int | None, Option(help="The number of API processes.", show_default="1")
    ] = None
    allow_no_key: Annotated[
        bool | None, Option("--allow-no-key", help="Serve other machines even with no TEC_API_KEY.")
    ] = None


def panel_flag(panel: str, help: str, default: str | bool = True, *names: str, **more: Any) -> Any:
    """Declare a flag that `--help` lists under `panel`, with `default` as its default in words."""
    return Option(*names, help=help, show_default=default, rich_help_panel=panel, **more)


def as_id(text: str, flag: str) -> str:
    """Return the text as an id in standard form, or raise `BadParameter` naming `flag`."""
    from tec.schemas import canonical_id

    try:
        return canonical_id(text)
    except ValueError as error:
        raise BadParameter(str(error), param_hint=flag) from None


def as_ids(text: str, flag: str) -> list[str]:
    """Split the text into ids at commas. An id with a comma goes in double quotes, as in CSV."""
    cells = next(csv.reader([text.replace("\n", " ")], skipinitialspace=True)) or [""]
    return [as_id(cell, flag) for cell in cells]
