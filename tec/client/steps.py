"""The steps that calls are made of. A step yields a request, and is sent what came of it."""

from collections.abc import Generator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import httpx
from pydantic import BaseModel, ValidationError
from pydantic_core import to_json

from tec.client.values import plain
from tec.errors import ApiError, ServiceUnreachableError
from tec.schemas import Problem

Model = TypeVar("Model", bound=BaseModel)
Result = TypeVar("Result")


@dataclass(frozen=True)
class Request:
    """What a client is to send. `retry` is false for a request that gets only one attempt."""

    method: str
    path: str
    query: Mapping[str, Any] | None = None
    content: bytes | None = None
    retry: bool = True


Outcome = httpx.Response | httpx.TransportError
Steps = Generator[Request, Outcome, Result]


def exchange(request: Request) -> Steps[httpx.Response]:
    """Return the response, whatever its status, or raise `ServiceUnreachableError`."""
    outcome = yield request
    if isinstance(outcome, httpx.TransportError):
        address = outcome.request.url.netloc.decode()
        cause = str(outcome) or type(outcome).__name__  # A timeout under asyncio has no message.
        raise ServiceUnreachableError(f"No answer from {address}: {cause}") from outcome
    return outcome


def send(request: Request) -> Steps[None]:
    """Send a request whose answer has no body, and raise `ApiError` unless it succeeds."""
    response = yield from exchange(request)
    if not response.is_success:
        raise api_error(response)


def fetch(model: type[Model], request: Request) -> Steps[Model]:
    """Return a successful response as a model."""
    response = yield from exchange(request)
    if response.is_success and (answer := read(model, response)) is not None:
        return answer
    raise api_error(response)


def read(model: type[Model], response: httpx.Response) -> Model | None:
    """Return the body as a model, or None if it is something else, such as a proxy's page."""
    try:
        answer = model.model_validate_json(response.content)
    except ValidationError:
        return None
    # Every field of a receipt has a default, so any JSON object would pass for an empty one.
    return answer if answer.model_fields_set else None


def get(model: type[Model], path: str, **query: Any) -> Steps[Model]:
    """Send a GET, without the query parameters that are None."""
    given = {name: value for name, value in plain(query).items() if value is not None}
    return fetch(model, Request("GET", path, query=given))


def put(model: type[Model], path: str, body: object) -> Steps[Model]:
    """Send a PUT with a JSON body."""
    return fetch(model, Request("PUT", path, content=to_json(body)))


def api_error(response: httpx.Response) -> ApiError:
    """Return the error for a response, which may come from a proxy and not from the service."""
    try:
        detail = Problem.model_validate_json(response.content).detail
    except ValidationError:
        detail = response.text
        # A proxy's page may repeat the request's headers.
        if key := response.request.headers.get("Authorization", "").partition(" ")[2]:
            detail = detail.replace(key, "***")
        detail = detail[:200]
    if response.is_success:
        detail = f"This is not an answer of the service that the client can read: {detail}"
    return ApiError(response.status_code, detail)
