import asyncio
import time
from contextlib import contextmanager

import pytest
from fastapi import Response
from pydantic import SecretStr

from load_tests.processes import free_port
from service.app import create_app
from service.server import serving_in_thread
from tec.client import Client
from tec.errors import ApiError, ServiceUnreachableError
from tec.schemas import CapacityEvent
from tests.support.bodies import event, ids


def test_a_batch_whose_reply_was_lost_is_sent_again_and_counts_once(settings):
    app = create_app(settings)
    outcomes = iter([Response(status_code=502)])

    @app.middleware("http")
    async def lose_the_first_reply(request, call_next):
        return next(outcomes, await call_next(request))

    posted = CapacityEvent(event_id=1, type="posted", template_id="a", capacity=1, market="m")
    with serving_in_thread(app) as url, Client(url) as client:
        receipt = client.send_events([posted])
    assert (receipt.accepted, receipt.duplicates) == (0, 1)


def test_a_long_batch_is_split_and_rejections_keep_their_places(client):
    events = [event("posted", "a", 1, market="m") for _ in range(1000)]
    receipt = client.send_events([*events, event("posted", "a", -1)])
    assert (receipt.accepted, [r.index for r in receipt.rejected]) == (1000, [1000])


def test_a_refusal_carries_the_status_and_the_cause(client):
    with pytest.raises(ApiError, match="probability") as refusal:
        client.put_worker("w", {"a": 2})
    assert refusal.value.status == 422


def test_no_answer_is_an_error_of_its_own():
    with Client(f"http://127.0.0.1:{free_port()}", retries=1) as client:
        assert not client.is_ready()
        with pytest.raises(ServiceUnreachableError, match="No answer"):
            client.markets()


@contextmanager
def refusing_at_first(settings, statuses, headers=None):
    """Serve, but answer the first requests with `statuses`. Yield the URL and each arrival time."""
    app, refusals, arrivals = create_app(settings), iter(statuses), []

    @app.middleware("http")
    async def refuse(request, call_next):
        arrivals.append(time.monotonic())
        if status := next(refusals, None):
            return Response(status_code=status, headers=headers)
        return await call_next(request)

    with serving_in_thread(app) as url:
        yield url, arrivals


@pytest.mark.parametrize("status", [429, 502, 503, 504])
def test_a_passing_refusal_is_tried_again(settings, status):
    with refusing_at_first(settings, [status]) as (url, arrivals), Client(url) as client:
        assert client.markets() == []
    assert len(arrivals) == 2


@pytest.mark.parametrize(
    ("status", "retries", "requests"), [(503, 0, 1), (503, 2, 3), (500, 2, 1), (404, 2, 1)]
)
def test_retries_limits_the_requests_and_a_lasting_refusal_gets_one(
    settings, status, retries, requests
):
    with (
        refusing_at_first(settings, [status] * 9) as (url, arrivals),
        Client(url, retries=retries) as client,
        pytest.raises(ApiError) as refusal,
    ):
        client.markets()
    assert (refusal.value.status, len(arrivals)) == (status, requests)


def test_a_retry_waits_as_long_as_the_service_asks(settings):
    with (
        refusing_at_first(settings, [503], {"Retry-After": "1"}) as (url, arrivals),
        Client(url) as client,
    ):
        client.markets()
    assert arrivals[1] - arrivals[0] >= 1


def test_an_answer_later_than_the_timeout_is_no_answer(settings):
    app = create_app(settings)

    @app.middleware("http")
    async def delay(request, call_next):
        await asyncio.sleep(0.5)
        return await call_next(request)

    with serving_in_thread(app) as url:
        with Client(url, timeout_seconds=30, retries=0) as patient:
            assert patient.markets() == []
        with (
            Client(url, timeout_seconds=0.02, retries=0) as hasty,
            pytest.raises(ServiceUnreachableError),
        ):
            hasty.markets()


def test_the_key_is_sent(settings):
    app = create_app(settings.model_copy(update={"api_key": SecretStr("full")}))
    with serving_in_thread(app) as url:
        with Client(url, api_key="full") as client:
            assert client.put_market("m").market == "m"
        with Client(url) as client, pytest.raises(ApiError, match="401"):
            client.markets()


@pytest.mark.parametrize("method", ["recommendations", "explanation"])
def test_a_list_is_for_the_market_or_the_point_that_is_given(client, method):
    square = [[140, 40], [142, 40], [142, 42], [140, 42], [140, 40]]
    client.put_market("north", boundary={"type": "Polygon", "coordinates": [square]})
    client.put_templates([{"template_id": "far", "market": "north"}])
    client.put_worker("w", {"near": 0.5, "far": 0.4})
    ask = getattr(client, method)
    assert ids(ask("w")) == ["near"]
    assert ids(ask("w", market="north")) == ids(ask("w", lat=41, lon=141)) == ["far"]
