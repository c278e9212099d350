"""Process settings. Flags override `TEC_*` variables, which override the `.env` file."""

import os
import re
from itertools import combinations
from pathlib import Path
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    Field,
    SecretStr,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_settings import BaseSettings, SettingsConfigDict

from tec.env_file import read_env_file
from tec.errors import InputError, SettingsError
from tec.escaping import UNPRINTABLE, trimmed
from tec.locations import local_path, location

# Kubernetes sets TEC_PORT to such an address in every pod, if a Service is named tec.
_SERVICE_LINK = re.compile(r"(tcp|udp|sctp)://\S+:\d+")


class Settings(BaseSettings):
    """The settings of one process. docs/reference/settings.md describes each field.

    Each market's own parameters are kept in the store, not here.
    """

    model_config = SettingsConfigDict(
        env_prefix="TEC_", env_file=".env", extra="ignore", hide_input_in_errors=True
    )

    redis_url: SecretStr | None = None
    key_prefix: str = Field(default="tec", pattern=r"^[A-Za-z0-9_.:-]{1,64}$")
    data_dir: Path = Path("~/.local/share/tec-recommender")
    redis_timeout_ms: int = Field(default=800, gt=0)
    wait_replicas: int = Field(default=0, ge=0, le=100)

    round_seconds: float = Field(default=3600, gt=0, allow_inf_nan=False)
    dedupe_seconds: int = Field(default=48 * 3600, gt=0, le=366 * 86400)
    timezone: ZoneInfo = ZoneInfo("UTC")

    archive: bool = True
    archive_dir: Path | None = None
    archive_retention_days: int | None = Field(default=None, ge=1, le=36500)

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=1, le=65535)
    root_path: str = Field(default="", pattern=r"^(/[A-Za-z0-9._~-]+)*$")
    workers: int = Field(default=1, ge=1)
    api_key: SecretStr | None = None
    read_key: SecretStr | None = None
    old_api_key: SecretStr | None = None
    old_read_key: SecretStr | None = None
    allow_no_key: bool = False
    kernel: bool = True
    max_in_flight: int = Field(default=1000, ge=1)
    shutdown_seconds: int = Field(default=10, ge=0)

    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"

    @model_validator(mode="before")
    @classmethod
    def _empty_is_unset(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Treat an empty variable as the default, even if `.env` gives a value."""
        return {
            name: value.rstrip("\r\n") if isinstance(value, str) and value.strip() else value
            for name, value in values.items()
            if value != "" and not _is_service_link(name, value)
        }

    @field_validator("redis_url", "api_key", "read_key", "old_api_key", "old_read_key")
    @classmethod
    def _trim(cls, secret: SecretStr | None, info: ValidationInfo) -> SecretStr | None:
        if not secret:
            return secret
        text = trimmed(secret.get_secret_value())
        if UNPRINTABLE.search(text):
            raise ValueError("has a line break or another control character in it")
        # Taking it for unset would open the service, or start an empty embedded store.
        if not text and not str(info.field_name).startswith("old_"):
            raise ValueError("holds only white space. Give it a value, or unset it")
        return SecretStr(text) if text else None

    @field_validator("data_dir", "archive_dir")
    @classmethod
    def _absolute(cls, path: Path | None, info: ValidationInfo) -> Path | None:
        checked = location if info.field_name == "archive_dir" else local_path
        try:
            return path and checked(path).expanduser().resolve()
        except InputError as error:
            raise ValueError(str(error).removesuffix(".")) from None
        except RuntimeError:
            raise ValueError("the home folder is unknown. Give an absolute path") from None
        except OSError:
            raise ValueError("the working directory is gone. Give an absolute path") from None

    @field_validator("root_path", mode="before")
    @classmethod
    def _one_leading_slash(cls, path: str) -> str:
        return f"/{path.strip('/')}".removesuffix("/")

    @field_validator("log_level", "log_format", mode="before")
    @classmethod
    def _any_case(cls, value: object) -> object:
        return value.lower() if isinstance(value, str) else value

    @model_validator(mode="after")
    def _keys_differ(self) -> Self:
        for (first, key), (second, other) in combinations(self.access_keys.items(), 2):
            if key == other:
                same_rights = first.endswith("API_KEY") == second.endswith("API_KEY")
                harm = "the old key would stay valid" if same_rights else "it could write"
                raise ValueError(f"{second} must differ from {first}, or {harm}")
        return self

    @property
    def access_keys(self) -> dict[str, SecretStr]:
        """The API keys and read keys that are set, by the name of their variable."""
        keys = {
            "TEC_API_KEY": self.api_key,
            "TEC_OLD_API_KEY": self.old_api_key,
            "TEC_READ_KEY": self.read_key,
            "TEC_OLD_READ_KEY": self.old_read_key,
        }
        return {name: key for name, key in keys.items() if key is not None}

    @property
    def has_key(self) -> bool:
        """Whether an API key or a read key is set."""
        return bool(self.access_keys)

    @property
    def archive_folder(self) -> Path:
        """`archive_dir` if set, which may be in a bucket. Otherwise a folder inside `data_dir`.

        The default folder depends on the key prefix, so that two deployments that differ only in
        their prefix do not share an archive.
        """
        name = "archive" if self.key_prefix == "tec" else f"archive-{self.key_prefix}"
        return self.archive_dir or self.data_dir / name

    def as_environment(self) -> dict[str, str]:
        """Return the variables that give a child process these same settings."""
        return {f"TEC_{name.upper()}": _as_variable(value) for name, value in self}


def _is_service_link(name: str, value: object) -> bool:
    return name == "port" and isinstance(value, str) and bool(_SERVICE_LINK.fullmatch(value))


def _from_env_file() -> dict[str, Any]:
    """Return the settings that `.env` gives and no variable overrides."""
    variables = {name.upper(): value for name, value in os.environ.items()}
    in_file = read_env_file()
    return {
        name: in_file[variable]
        for name in Settings.model_fields
        if (variable := f"TEC_{name.upper()}") in in_file
        and (variable not in variables or _is_service_link(name, variables[variable]))
    }


def _as_variable(value: object) -> str:
    if isinstance(value, SecretStr):
        return value.get_secret_value()
    return "" if value is None else str(value)


def load_settings(**flags: Any) -> Settings:
    """Read the settings, with `flags` overriding the environment. A flag that is None is ignored.

    Raises:
        SettingsError: A value is invalid, or `.env` cannot be read. The message shows no secret.
    """
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        return Settings(**({"_env_file": None} | _from_env_file() | given))
    except ValidationError as error:
        # Build our own message, because pydantic's repeats the value, which may be a secret.
        reasons = [
            "".join(f"TEC_{str(name).upper()}: " for name in problem["loc"][:1])
            + problem["msg"].removeprefix("Value error, ")
            for problem in error.errors()
        ]
        raise SettingsError("; ".join(reasons)) from None
