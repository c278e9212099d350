import pytest
from fastapi import Response

from load_tests.processes import free_port
from service.app import create_app
from service.server import serving_in_thread
from tec.client import Client
from tec.errors import ApiError, ServiceUnreachableError
from tec.schemas import CapacityEvent
from tests.support.bodies import event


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
