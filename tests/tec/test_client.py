"""Every test here runs on both `Client` and `AsyncClient`."""

import asyncio
import inspect
import time
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace

import pytest
from anyio.from_thread import start_blocking_portal
from fastapi import Response
from pydantic import SecretStr

from load_tests.rig.processes import free_port
from service.app import create_app
from service.server import serving_in_thread
from tec.client import AsyncClient, Client
from tec.errors import ApiError, ServiceUnreachableError
from tec.schemas import CapacityEvent
from tec.schemas.impressions import Impression
from tec.schemas.requests import ListRequest
from tests.support.bodies import close_rounds, event, ids


@contextmanager
def awaited(*args, **options):
    """An `AsyncClient`, with each call run to its end on one event loop."""
    with (
        start_blocking_portal() as loop,
        loop.wrap_async_context_manager(AsyncClient(*args, **options)) as client,
    ):
        names = [name for name in vars(AsyncClient) if not name.startswith("_")]
        yield SimpleNamespace(
            **{name: partial(wait_for, loop, getattr(client, name)) for name in names}
        )


def wait_for(loop, method, *args, **options):
    assert inspect.iscoroutinefunction(method)
    return loop.call(partial(method, *args, **options))


@pytest.fixture(params=[Client, awaited], ids=["Client", "AsyncClient"])
def connect(request):
    return request.param


@pytest.fixture
def client(connect, url):
    with connect(url, retries=0, timeout_seconds=30) as opened:
        yield opened


def test_a_batch_whose_reply_was_lost_is_sent_again_and_counts_once(connect, settings):
    app = create_app(settings)
    outcomes = iter([Response(status_code=502)])

    @app.middleware("http")
    async def lose_the_first_reply(request, call_next):
        return next(outcomes, await call_next(request))

    posted = CapacityEvent(event_id=1, type="posted", template_id="a", capacity=1, market="m")
    with serving_in_thread(app) as url, connect(url) as client:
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


def test_no_answer_is_an_error_of_its_own(connect):
    with connect(f"http://127.0.0.1:{free_port()}", retries=1) as client:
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
def test_a_passing_refusal_is_tried_again(connect, settings, status):
    with refusing_at_first(settings, [status]) as (url, arrivals), connect(url) as client:
        assert client.markets() == []
    assert len(arrivals) == 2


@pytest.mark.parametrize(
    ("status", "retries", "requests"), [(503, 0, 1), (503, 2, 3), (500, 2, 1), (404, 2, 1)]
)
def test_retries_limits_the_requests_and_a_lasting_refusal_gets_one(
    connect, settings, status, retries, requests
):
    with (
        refusing_at_first(settings, [status] * 9) as (url, arrivals),
        connect(url, retries=retries) as client,
        pytest.raises(ApiError) as refusal,
    ):
        client.markets()
    assert (refusal.value.status, len(arrivals)) == (status, requests)


def test_a_retry_waits_as_long_as_the_service_asks(connect, settings):
    with (
        refusing_at_first(settings, [503], {"Retry-After": "1"}) as (url, arrivals),
        connect(url) as client,
    ):
        client.markets()
    assert arrivals[1] - arrivals[0] >= 1


def test_an_answer_later_than_the_timeout_is_no_answer(connect, settings):
    app = create_app(settings)

    @app.middleware("http")
    async def delay(request, call_next):
        await asyncio.sleep(0.5)
        return await call_next(request)

    with serving_in_thread(app) as url:
        with connect(url, timeout_seconds=30, retries=0) as patient:
            assert patient.markets() == []
        with (
            connect(url, timeout_seconds=0.02, retries=0) as hasty,
            pytest.raises(ServiceUnreachableError),
        ):
            hasty.markets()


def test_the_key_is_sent(connect, settings):
    app = create_app(settings.model_copy(update={"api_key": SecretStr("full")}))
    with serving_in_thread(app) as url:
        with connect(url, api_key="full") as client:
            assert client.put_market("m").market == "m"
        with connect(url) as client, pytest.raises(ApiError, match="401"):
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


@pytest.fixture
def loaded(client):
    client.put_worker("w", {"ab": 0.5, "a": 0.4, "b": 0.3, "c,d": 0.2, "7": 0.1})
    client.put_templates([{"template_id": "b", "tags": ["food"]}])
    return client


@pytest.mark.parametrize("method", ["recommendations", "explanation"])
def test_each_filter_takes_one_value_or_any_iterable(loaded, method):
    ask = partial(getattr(loaded, method), "w")
    assert ids(ask(limit=2)) == ["ab", "a"]
    assert ids(ask(exclude="ab")) == ["a", "b", "c,d", "7"]
    assert ids(ask(only={"c,d", 7})) == ["c,d", "7"]
    assert ids(ask(only=7, exclude=[], not_tag=())) == ["7"]
    assert ids(ask(tag="food")) == ["b"]
    assert ids(ask(not_tag=(tag for tag in ["food"]), limit=3)) == ["ab", "a", "c,d"]
    with pytest.raises(ValueError, match="exclude: an id must be"):
        ask(exclude=["a", None])
    with pytest.raises(TypeError, match="bytes"):
        ask(only=b"ab")


@pytest.mark.parametrize("name", ["only", "tag"])
def test_an_empty_filter_lets_nothing_through(loaded, name):
    assert ids(loaded.recommendations("w", **{name: iter([])})) == []
    with pytest.raises(ValueError, match=f"`{name}` is empty"):
        loaded.explanation("w", **{name: []})
    with pytest.raises(ApiError, match="nobody") as refusal:
        loaded.recommendations("nobody", **{name: []})
    assert refusal.value.status == 404


def test_filters_may_be_too_long_for_a_url(loaded):
    many = ["ab", *(f"{n:0100}" for n in range(999))]
    assert ids(loaded.recommendations("w", exclude=many, limit=1)) == ["a"]
    assert ids(loaded.explanation("w", exclude=many[:540], limit=1)) == ["a"]
    with pytest.raises(ValueError, match="Pass fewer values"):
        loaded.explanation("w", exclude=many)
    with pytest.raises(ApiError, match=r"422.*exclude"):
        loaded.recommendations("w", exclude=[*many, "one more"])


def test_only_recorded_lists_and_impressions_are_exposure(loaded, settings):
    loaded.recommendations("w", record=False)
    loaded.recommendations("w", record=False, exclude=range(1000, 2000))
    loaded.recommendations_batch([{"worker_id": "w", "record": False}])
    loaded.recommendations("w", limit=1)
    receipt = loaded.send_impressions([Impression(worker_id="v", template_ids=["a", "b"])])
    assert (receipt.accepted, receipt.rejected) == (1, [])
    close_rounds(settings)
    assert loaded.rounds("default")[-1].exposure == 3


def test_a_batch_of_any_length_keeps_its_order(loaded):
    last = ["nobody", {"worker_id": "w", "only": "ab"}, ListRequest(worker_id="w", tag=[])]
    lists = loaded.recommendations_batch(iter([{"worker_id": "w", "limit": 2}] * 1000 + last))
    assert [ids(answer) for answer in lists[:1000]] == [["ab", "a"]] * 1000
    assert (lists[1000].status, ids(lists[1001]), ids(lists[1002])) == (404, ["ab"], [])
    misspelt, served = loaded.recommendations_batch([{"worker_id": "w", "limt": 4}, "w"])
    assert (misspelt.status, "limt" in misspelt.detail, served.worker_id) == (422, True, "w")
    assert loaded.recommendations_batch([]) == []
    with pytest.raises(TypeError, match="list of requests"):
        loaded.recommendations_batch("w1")


def test_a_batch_too_large_for_one_body_is_split(loaded):
    request = {"worker_id": "w", "only": ["a", *(f"{n:0250}" for n in range(999))]}
    assert [ids(answer) for answer in loaded.recommendations_batch([request] * 35)] == [["a"]] * 35


def test_rejected_impressions_are_in_the_receipt(client):
    receipt = client.send_impressions([{"worker_id": "w"}])
    assert (receipt.accepted, [r.index for r in receipt.rejected]) == (0, [0])


def test_a_422_that_is_no_receipt_is_an_error(connect, settings):
    with (
        refusing_at_first(settings, [422]) as (url, _),
        connect(url) as client,
        pytest.raises(ApiError, match="422"),
    ):
        client.send_events([event("posted", "a", 1)])


def test_blocks_are_replaced_only_if_given(client):
    put = partial(client.put_worker, "w", {"ab": 0.5, "a": 0.4, "ba": 0.3})
    put(blocked="ab", favorites="ba")
    put()
    assert ids(client.recommendations("w")) == ["a"]
    put(blocked=[])
    assert ids(client.recommendations("w")) == ["ab", "a"]


def test_a_service_that_knows_no_blocks_takes_a_worker(connect, settings):
    app = create_app(settings)

    @app.middleware("http")
    async def refuse_the_field(request, call_next):
        if "blocked" in await request.json():
            return Response(status_code=422)
        return await call_next(request)

    with serving_in_thread(app) as url, connect(url) as client:
        assert client.put_worker("w", {"a": 0.5}).worker_id == "w"


def test_things_are_read_back_and_deleted(loaded):
    assert loaded.is_alive()
    assert loaded.template("b").tags == ["food"]
    assert loaded.worker("w").market == loaded.reset_market("default").market == "default"
    assert loaded.delete_worker("w") is loaded.delete_market("default") is None
    for read in (partial(loaded.worker, "w"), partial(loaded.market, "default")):
        with pytest.raises(ApiError, match="404"):
            read()
