"""The TOML file that says what to sync, and from where."""

import re
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal, get_args
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, SecretStr, StrictBool, StringConstraints, create_model

from tec.env_file import read_variable
from tec.errors import InputError, SettingsError
from tec.files.options import ASSUMED_UTC, DateOrder, Decimal, Quotes, ReadOptions
from tec.schemas import MarketSettings
from tec.schemas.fields import Body, Id, ZoneName, validated

Kind = Literal["templates", "workers", "offerings", "favorites", "blocks", "candidates", "bookings"]
KINDS: tuple[Kind, ...] = get_args(Kind)

_UNIT_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


@dataclass(frozen=True, kw_only=True)
class Section:
    """Where the rows of one kind come from.

    Attributes:
        query: The query to the database, or None if there is a path.
        path: A file, a folder or a `scheme://` address. A query over it is `options.query`.
        every: The seconds between runs, if the section has a period of its own.
        market: The market for rows that name none.
    """

    query: str | None = None
    path: str | None = None
    every: float | None = None
    market: str | None = None
    options: ReadOptions = field(default_factory=ReadOptions)


@dataclass(frozen=True, kw_only=True)
class SyncFile:
    """A checked sync file.

    Attributes:
        max_rejected: The share of a section's rows that may be bad.
        max_removed: The share of what a section held that one run may remove.
        markets: Settings by a market's name, or "*" for all. Only the given fields are set.
        sections: The file's sections, in the order of `KINDS`.
    """

    database: SecretStr | None = None
    timeout_seconds: float = 300
    max_rejected: float = 0.01
    max_removed: float = 0.2
    timezone: str | None = None
    markets: dict[str, MarketSettings] = field(default_factory=dict)
    sections: dict[Kind, Section] = field(default_factory=dict)


def as_seconds(text: object) -> float:
    """Return the seconds in a duration such as "5m", or raise `ValueError`."""
    match = re.fullmatch(r"(\d{1,6}(?:\.\d+)?) ?([smhd])", str(text).strip())
    if not match or not float(match[1]):
        raise ValueError(
            'write a duration above 0 with its unit, such as "30s", "5m", "1h" or "1d"'
        )
    return float(match[1]) * _UNIT_SECONDS[match[2]]


def _as_share(text: object) -> float:
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?%", str(text).strip())
    if not match or float(match[1]) > 100:
        raise ValueError('write a percentage from "0%" to "100%"')
    return float(match[1]) / 100


_Seconds = Annotated[float, BeforeValidator(as_seconds)]
_Share = Annotated[float, BeforeValidator(_as_share)]
_Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]


class _Reading(Body):
    encoding: _Text | None = None
    sheet: str | None = None
    decimal: Decimal | None = None
    date_order: DateOrder | None = None
    columns: dict[str, _Text] = Field(default={})
    header: list[str] = Field(default=[])
    quotes: Quotes | None = None
    scores: StrictBool = False


class _Section(_Reading):
    query: _Text | None = None
    path: _Text | None = None
    every: _Seconds | None = None
    market: Id | None = None
    timezone: ZoneName | None = None


class _Top(Body):
    database: _Text | None = None
    timezone: ZoneName | None = None
    timeout: _Seconds = SyncFile.timeout_seconds
    max_rejected: _Share = SyncFile.max_rejected
    max_removed: _Share = SyncFile.max_removed
    markets: dict[Id, MarketSettings] = Field(default={})


_File = create_model("_File", __base__=_Top, **dict.fromkeys(KINDS, (_Section | None, None)))  # type: ignore[call-overload]


def read_sync_file(path: Path | str) -> SyncFile:
    """Read and check a sync file.

    Raises:
        SettingsError: The file is unreadable or has a mistake. The message names the line or the
            key, and shows no value.
    """
    try:
        table = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
        return _checked(validated(_File, table), Path(path).absolute().parent)
    except OSError as error:
        raise SettingsError(f"{path} cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise SettingsError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, InputError) as error:
        raise SettingsError(f"{path}: {error}.") from None


def _checked(top: _Top, folder: Path) -> SyncFile:
    sections = {
        kind: _section(kind, given, top, folder) for kind in KINDS if (given := getattr(top, kind))
    }
    if not sections:
        raise InputError(f"there is nothing to sync. Add a section: {', '.join(KINDS)}")
    return SyncFile(
        database=SecretStr(_filled(top.database, "database")) if top.database else None,
        timeout_seconds=top.timeout,
        max_rejected=top.max_rejected,
        max_removed=top.max_removed,
        timezone=top.timezone,
        markets=top.markets,
        sections=sections,
    )


def _section(kind: Kind, given: _Section, top: _Top, folder: Path) -> Section:
    if not (given.query or given.path):
        raise InputError(f"{kind}: give a query, a path, or both")
    if not (given.path or top.database):
        raise InputError(f"{kind}.query: give `database` at the top of the file, or a path here")
    if given.scores and kind != "candidates":
        raise InputError(f"{kind}.scores: it applies only to candidates")
    zone = given.timezone or top.timezone
    reading = given.model_dump(include=set(_Reading.model_fields), exclude_unset=True)
    path = given.path and _filled(given.path, f"{kind}.path")
    if path and "://" not in path:
        path = str(folder / path)
    if path and given.query:
        reading["query"] = given.query
    return Section(
        query=None if path else given.query,
        path=path,
        every=given.every,
        market=given.market,
        options=ReadOptions(**reading, timezone=ZoneInfo(zone) if zone else ASSUMED_UTC),
    )


def _filled(text: str, key: str) -> str:
    def value(match: re.Match[str]) -> str:
        if found := read_variable(match[1]):
            return found
        raise InputError(f"{key}: set the variable {match[1]}, in the environment or in .env")

    return re.sub(r"\$\{(\w+)\}", value, text)
