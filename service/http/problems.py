"""Turns every failure into an RFC 9457 problem details response that says what to change."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from tec.errors import ConflictError, InputError, NotFoundError, StoreError, TecError
from tec.escaping import first_few
from tec.schemas import Problem
from tec.schemas.fields import field_reason
from tec.schemas.limits import MAX_BODY_BYTES
from tec.store import Store

MEDIA_TYPE = "application/problem+json"
FAILED = "The service failed. Its log has the cause."
TOO_LARGE = f"A body may have {MAX_BODY_BYTES:,} bytes at most. Send it in smaller parts."
OVERLOADED = "The service is overloaded. Try again, or add replicas."

_MOST_REASONS = 10
_MEANINGS = {
    400: "The body is not JSON.",
    401: "The service needs an API key, and the request did not have a valid one.",
    403: "The read key was used to write, or a page on another origin sent the request.",
    404: "There is no such worker, template or market.",
    409: "The change would upset a rollout that the market is in.",
    413: "The body or the batch is too large.",
    422: "A field is missing, unknown or invalid. Nothing was stored.",
    503: "Redis is unavailable or refuses writes, or the service is overloaded. Try again.",
}


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Return the OpenAPI descriptions of these error statuses, for a route's `responses`."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}


def problem(
    status: int, detail: str, *, headers: Mapping[str, str] | None = None, **members: Any
) -> Response:
    """Return a problem details response, with `members` as extra fields of its body.

    A 503 always gets a `Retry-After` header, in place of `headers`.
    """
    body = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail, **members)
    if status == 503:
        headers = {"Retry-After": "1"}
    return Response(body.model_dump_json(), status, headers, media_type=MEDIA_TYPE)


async def problem_for(error: TecError, store: Store) -> Response:
    """Return the response for one of our errors."""
    [details] = await details_of([error], store)
    return problem(details.status, details.detail)


async def details_of(errors: Sequence[TecError], store: Store) -> list[Problem]:
    """Describe each of our errors. A 404 becomes a 503 if the store is not ready."""
    if any(isinstance(error, NotFoundError) for error in errors):
        try:
            await store.check()  # During a restore, the missing item may not be loaded yet.
        except StoreError as cause:
            errors = [cause if isinstance(error, NotFoundError) else error for error in errors]
    return [_details(error) for error in errors]


def _details(error: TecError) -> Problem:
    statuses = {NotFoundError: 404, ConflictError: 409, InputError: 422, StoreError: 503}
    status = next((code for kind, code in statuses.items() if isinstance(error, kind)), 500)
    return Problem(title=HTTPStatus(status).phrase, status=status, detail=str(error))


def handle_errors(app: FastAPI) -> None:
    """Register the exception handlers that answer every error with problem details."""

    @app.exception_handler(TecError)
    async def ours(request: Request, error: TecError) -> Response:
        return await problem_for(error, request.app.state.service.store)

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> Response:
        first, *_ = errors = error.errors()
        if first["type"] == "json_invalid":
            cause = f"{first['ctx']['error']} at character {first['loc'][1]}"
            return problem(400, f"The body is not valid JSON: {cause}.")
        if isinstance(error.body, bytes):
            return problem(422, "Send the body as JSON, with Content-Type: application/json.")
        reasons = [field_reason(e | {"loc": e["loc"][1:] or e["loc"]}) for e in errors]
        return problem(422, first_few(reasons, _MOST_REASONS, "; "))

    @app.exception_handler(HTTPException)
    async def refused(request: Request, error: HTTPException) -> Response:
        details = {
            400: "The body is not valid JSON in UTF-8, or is nested too deeply.",
            404: "There is no such route. /docs lists them.",
            405: f"This route does not take {request.method}. /docs lists what it takes.",
            413: TOO_LARGE,
        }
        detail = details.get(error.status_code, error.detail)
        return problem(error.status_code, detail, headers=error.headers)

    @app.exception_handler(Exception)
    async def unexpected(request: Request, error: Exception) -> Response:
        return problem(500, FAILED)
