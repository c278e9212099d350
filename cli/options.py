"""The flags that several commands share. Each overrides the `TEC_*` variable of its name."""

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Option

if TYPE_CHECKING:
    from tec.settings import Settings

_STORE = "Store"

DataDir = Annotated[
    Path | None,
    Option(help="The folder of the embedded Redis and the archive.", rich_help_panel=_STORE),
]
ArchiveDir = Annotated[
    Path | None, Option(help="By default, inside the data folder.", rich_help_panel=_STORE)
]
KeyPrefix = Annotated[str | None, Option(help="Starts every Redis key.", rich_help_panel=_STORE)]

Port = Annotated[int | None, Option(help="The port to listen on.", show_default="8000")]
RoundSeconds = Annotated[float | None, Option(help="The length of a round.", show_default="3600")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]


@dataclass(kw_only=True)
class StoreFlags:
    """The flags that say which store a command uses."""

    redis_url: Annotated[
        str | None, Option(help="By default, the embedded server.", rich_help_panel=_STORE)
    ] = None
    data_dir: DataDir = None
    key_prefix: KeyPrefix = None

    def settings(self, **other_flags: Any) -> "Settings":
        """Return the settings, with these flags in place of their variables."""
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


def as_id(text: str, flag: str) -> str:
    from tec.schemas import canonical_id

    try:
        return canonical_id(text)
    except ValueError as error:
        raise BadParameter(str(error), param_hint=flag) from None


def as_ids(text: str, flag: str) -> list[str]:
    """Split at commas. An id that has one goes in double quotes, as in CSV."""
    cells = next(csv.reader([text.replace("\n", " ")], skipinitialspace=True)) or [""]
    return [as_id(cell, flag) for cell in cells]
