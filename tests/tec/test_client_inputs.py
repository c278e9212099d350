"""The client, given data scientists' values, secrets from files, and a proxy's answers."""

import logging
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from fastapi import FastAPI, Request, Response

from service.app import create_app
from service.server import serving_in_thread
from tec.client import Client
from tec.errors import ApiError, SettingsError
from tec.settings import Settings
from tests.support.bodies import close_rounds, event, ids


@contextmanager
def proxy(status, body=None):
    """Answer every request alike, by default with its Authorization header."""
    app = FastAPI()

    @app.api_route("/{path}", methods=["GET", "PUT", "POST"])
    def answer(request: Request):
        return Response(body or request.headers["Authorization"], status)

    with serving_in_thread(app) as url:
        yield url


def test_numpy_values_are_ids_probabilities_and_options(client):
    candidates = pd.Series(np.float32([0.5, 0.25, 0.125]), np.arange(3))
    client.put_worker(
        np.int64(7), candidates, market=np.nan, favorites=pd.NA, blocked=np.array([2])
    )
    client.put_market(np.str_("default"), list_size=np.int32(5), posted_weight=np.float32(0.1))
    assert client.market("default").posted_weight == 0.1
    assert ids(client.recommendations(np.uint8(7), record=np.False_)) == ["0", "1"]
    assert ids(client.recommendations(np.array(7), only=np.array([1]), lat=np.nan)) == ["1"]
    assert [ids(each) for each in client.recommendations_batch(np.array([7]))] == [["0", "1"]]
    [page] = client.recommendations_batch([{"worker_id": np.float64(7), "limit": np.int8(1)}])
    assert ids(page) == ["0"]
    client.put_templates([{"template_id": np.int64(1), "active": np.False_}])
    assert not client.template(np.int64(1)).active


def test_a_nan_or_a_lost_digit_is_never_taken_for_a_value(client):
    with pytest.raises(ApiError, match="half_life_days"):
        client.put_market("m", half_life_days=np.nan)
    with pytest.raises(ApiError, match="probability"):
        client.put_worker("w", {"a": pd.NA})
    for worker_id in (np.float32(2**24 + 1), np.float64(2**53 + 1), np.True_, np.nan):
        with pytest.raises(ValueError, match="an id must be"):
            client.worker(worker_id)


each_form_of_rows = pytest.mark.parametrize(
    "rows_of",
    [
        lambda frame: frame,
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.to_dict("records"),
        lambda frame: frame.itertuples(),
        lambda frame: (row for _, row in frame.iterrows()),
        lambda frame: frame.to_records(index=False),
    ],
)


@each_form_of_rows
def test_a_gap_in_a_frame_of_templates_keeps_the_stored_value(client, rows_of):
    client.put_templates([{"template_id": "a", "paused": True, "tags": ["licence"]}])
    frame = pd.DataFrame([{"template_id": "a"}, {"template_id": "b", "paused": True, "tags": []}])
    assert client.put_templates(rows_of(frame)).unchanged == 1
    assert client.put_templates([{"template_id": "a", "tags": None}]).updated == 1


@each_form_of_rows
def test_the_rows_of_a_data_frame_are_sent_with_their_gaps_as_null(client, settings, rows_of):
    times = np.array(["2026-01-12T09:00", "NaT"], "datetime64[ns]")
    frame = pd.DataFrame(
        {"event_id": [1, 2], "type": "posted", "template_id": 5.0, "capacity": np.int16([3, 4])}
        | {"occurred_at": times, "market": ["m", None]}
    )
    receipt = client.send_events(rows_of(frame))
    assert (receipt.accepted, receipt.rejected) == (2, [])
    close_rounds(settings)
    stored = pd.read_parquet(settings.archive_folder / "events").sort_values("event_id")
    assert stored[["template_id", "capacity"]].to_numpy().tolist() == [["5", 3], ["5", 4]]
    assert stored["occurred_at"].iloc[0] == pd.Timestamp("2026-01-12T09:00Z")


def test_the_client_does_not_import_pandas():
    code = "import sys, tec.client; sys.exit('pandas' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("status", "body"),
    [
        (422, '{"error": "blocked"}'),
        (422, '{"rejected": []}'),
        (422, '{"rejected": true}'),
        (200, "{}"),
        (200, "<h1>Sign in</h1>"),
    ],
)
def test_a_proxys_answer_is_no_receipt(status, body):
    with proxy(status, body) as url, Client(url) as client:
        for call in ("send_events", "put_offerings", "send_impressions", "put_templates"):
            with pytest.raises(ApiError) as error:
                getattr(client, call)([event("posted", "a", 1)])
            assert (error.value.status, body in error.value.detail) == (status, True)


def test_keys_from_files_match(settings):
    keys = {"api_key": "鍵\n", "old_api_key": "old\r\n"}
    app = create_app(Settings(**dict(settings) | keys, _env_file=None))
    with serving_in_thread(app) as url:
        for key in ("鍵", "鍵\r\n", "old\n"):
            with Client(url, api_key=key) as client:
                assert client.markets() == []


@pytest.mark.parametrize(
    "arguments",
    [
        {"api_key": "hunter2\nmore"},
        {"base_url": "http://user:hunter2/x@service"},
        {"base_url": "http://user:12#hunter2@service"},
        {"base_url": "user:hunter2@service"},
        {"base_url": "http://user:hunter2@"},
    ],
)
def test_a_secret_that_cannot_be_sent_is_not_shown(arguments):
    with pytest.raises(SettingsError) as error:
        Client(**arguments)
    assert "hunter2" not in repr(error.value)
    assert error.value.__context__ is None


def test_a_secret_is_sent_and_is_in_neither_the_log_nor_the_error(caplog):
    caplog.set_level(logging.INFO, "httpx")
    with proxy(403) as url:
        for options, detail in [
            ({"base_url": url, "api_key": "hunter2"}, "Bearer ***"),
            ({"base_url": url.replace("//", "//user:hunter2@")}, "Basic ***"),
        ]:
            with Client(**options) as client, pytest.raises(ApiError) as error:
                client.markets()
            assert error.value.detail == detail
    assert caplog.text.count("/markets") == 2
    assert "hunter2" not in caplog.text
