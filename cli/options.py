"""The flags that several commands share. Each overrides the `TEC_*` variable of its name."""

import csv
from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

_STORE = "Store"

RedisUrl = Annotated[
    str | None, Option(help="By default, the embedded server.", rich_help_panel=_STORE)
]
DataDir = Annotated[
    Path | None, Option(help="Holds the embedded server's data.", rich_help_panel=_STORE)
]
ArchiveDir = Annotated[
    Path | None, Option(help="By default, inside the data folder.", rich_help_panel=_STORE)
]
KeyPrefix = Annotated[str | None, Option(help="Starts every Redis key.", rich_help_panel=_STORE)]

Host = Annotated[str | None, Option(help="The address to bind.", show_default="127.0.0.1")]
Port = Annotated[int | None, Option(help="The port to listen on.", show_default="8000")]
Workers = Annotated[int | None, Option(help="The number of API processes.", show_default="1")]
AllowNoKey = Annotated[
    bool | None, Option("--allow-no-key", help="Serve other machines even with no TEC_API_KEY.")
]
RoundSeconds = Annotated[float | None, Option(help="The length of a round.", show_default="3600")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]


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
