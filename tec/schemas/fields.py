"""Field types that the bodies share, and the wording of their validation errors."""

import unicodedata
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime, tzinfo
from functools import partial
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    WrapValidator,
    model_validator,
)

from tec.errors import InputError
from tec.schemas.limits import MAX_CAPACITY, MAX_FIELDS, MAX_ID_LENGTH
from tec.schemas.times import in_zone, is_compact, parse_time
from tec.schemas.zones import iana_zone

DEFAULT_MARKET = "default"


class Body(BaseModel):
    """The base of request bodies. It rejects unknown fields, which are most likely typos."""

    model_config = ConfigDict(extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _few_fields(cls, fields: object) -> object:
        # Building an error for each of a million unknown fields would take gigabytes.
        if isinstance(fields, dict) and len(fields) > MAX_FIELDS:
            raise ValueError(f"an object may have {MAX_FIELDS} fields, not {len(fields):,}")
        return fields


BodyT = TypeVar("BodyT", bound=Body)


def canonical_id(value: object) -> str:
    """Return the id in its standard form: trimmed, in Unicode NFC, and an integer as its digits.

    Raises:
        ValueError: The value is not a string or an integer, is not valid Unicode, or is empty or
            longer than `MAX_ID_LENGTH`.
    """
    if isinstance(value, str):
        text = value.strip()
    elif isinstance(value, int) and not isinstance(value, bool):
        text = str(value)
    else:
        raise ValueError("an id must be a string or an integer")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text)
        try:
            text.encode()
        except UnicodeEncodeError:
            raise ValueError("an id must be valid Unicode") from None
    if not 1 <= len(text) <= MAX_ID_LENGTH:
        raise ValueError(f"an id must have 1 to {MAX_ID_LENGTH} characters, not {len(text)}")
    return text


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _moment(value: object, standard: ValidatorFunctionWrapHandler) -> datetime:
    """Leave ISO 8601 and epochs to pydantic, which is fast, and read other forms as files do."""
    if isinstance(value, str):
        if value[4:5] != "-" and is_compact(value.strip()):
            return parse_time(value)
    # A JSON number that may be either a compact time or Unix seconds is Unix seconds.
    elif isinstance(value, int | float) and not 1e9 <= value < 1e10 and is_compact(str(value)):
        return parse_time(str(value))
    try:
        moment: datetime = standard(value)
    except ValidationError:
        if type(value) not in (str, int, float):
            raise
        return parse_time(str(value))
    # pydantic takes any small number, such as the year 2026, for an epoch time soon after 1970.
    if 1970 <= moment.year <= 1973 and type(value) in (str, int, float):
        return parse_time(str(value))
    return moment


def _in_utc(moment: datetime, info: ValidationInfo, *, is_past: bool = False) -> datetime:
    if not 1970 <= moment.year < 2100:
        raise ValueError("a time must lie between the years 1970 and 2100")
    return in_zone(moment, (info.context or {}).get("timezone", UTC), is_past=is_past)


def _known_zone(name: str) -> str:
    if zone := iana_zone(name):
        return zone.key
    raise ValueError("a time zone is an IANA name, such as Asia/Tokyo")


_ID_TEXT = {"type": "string", "minLength": 1, "maxLength": MAX_ID_LENGTH}

Id = Annotated[
    str,
    BeforeValidator(canonical_id),
    WithJsonSchema({"anyOf": [_ID_TEXT, {"type": "integer"}]}, mode="validation"),
]
Probability = Annotated[float, Field(strict=True, ge=0, le=1, allow_inf_nan=False)]
Whole = BeforeValidator(_whole)
Capacity = Annotated[int, Field(strict=True, ge=0, le=MAX_CAPACITY), Whole]
Moment = Annotated[datetime, WrapValidator(_moment), AfterValidator(_in_utc)]
PastMoment = Annotated[
    datetime, WrapValidator(_moment), AfterValidator(partial(_in_utc, is_past=True))
]
ZoneName = Annotated[str, Field(max_length=64), AfterValidator(_known_zone)]


def field_path(location: Iterable[int | str]) -> str:
    """Format a pydantic error's location as a path, such as `candidates[3].probability`."""
    parts = (f"[{part}]" if isinstance(part, int) else f".{part[:64]}" for part in location)
    return "".join(parts).removeprefix(".").encode(errors="replace").decode()


def field_reason(error: Mapping[str, Any]) -> str:
    """Format a pydantic error as `path: message`. The input is omitted, as it may be huge."""
    message = "unknown field" if error["type"] == "extra_forbidden" else error["msg"]
    if error["type"] == "union_tag_invalid":
        message = f"its type must be one of {error['ctx']['expected_tags']}"
    message = message.removeprefix("Value error, ")
    path = field_path(error["loc"])
    return f"{path}: {message}" if path else message


def without_nulls(row: dict[str, Any]) -> dict[str, Any]:
    """Return a table's row without its null fields, which are columns that it does not use."""
    if len(row) > MAX_FIELDS or None not in row.values():
        return row
    return {name: value for name, value in row.items() if value is not None}


def validated(
    model: type[BodyT], fields: object, timezone: tzinfo = UTC, *, strict: bool | None = None
) -> BodyT:
    """Return the fields as a model, or raise an `InputError` that names up to five bad ones.

    A time that names no zone is taken to be in `timezone`. `strict` is pydantic's strict mode.
    """
    try:
        return model.model_validate(fields, strict=strict, context={"timezone": timezone})
    except ValidationError as error:
        raise InputError("; ".join(map(field_reason, error.errors()[:5]))) from None
