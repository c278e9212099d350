import re
from itertools import combinations

import pytest
from pydantic import SecretStr

from service.server import check_address
from tec.errors import SettingsError
from tec.settings import Settings, load_settings


class TestWithKeys:
    @pytest.fixture
    def settings(self, settings):
        keys = {"api_key": "full", "read_key": "read", "old_api_key": "a,b", "old_read_key": "was"}
        return settings.model_copy(update={name: SecretStr(key) for name, key in keys.items()})

    @pytest.mark.parametrize(
        ("authorization", "read", "write"),
        [
            ("Bearer full", 200, 200),
            ("bearer read", 200, 403),
            ("Bearer a,b", 200, 200),
            ("Bearer was", 200, 403),
            ("Bearer a", 401, 401),
            ("Bearer wrong", 401, 401),
            ("Basic full", 401, 401),
            ("Bearer", 401, 401),
            ("Bearer é".encode(), 401, 401),
        ],
    )
    def test_what_each_key_may_do(self, http, authorization, read, write):
        http.headers = {"Authorization": authorization}
        assert http.get("/markets").status_code == read
        assert http.put("/markets/m", json={}).status_code == write

    @pytest.mark.parametrize("key", ["read", "was"])
    def test_a_read_key_may_post_for_lists_and_impressions_only(self, http, key):
        http.headers = {"Authorization": f"Bearer {key}"}
        assert http.post("/recommendations", json={"requests": []}).status_code == 200
        assert http.post("/impressions", json=[]).status_code == 200
        for path in ("/events", "/markets/impressions/reset", "/events?/impressions"):
            assert http.post(path, json=[]).status_code == 403
        assert http.put("/impressions", json=[]).status_code == 403

    def test_the_metrics_show_which_keys_are_in_use(self, http):
        for key in ("a,b", "a,b", "wrong"):
            http.get("/recommendations/w", headers={"Authorization": f"Bearer {key}"})
        text = http.get("/metrics", headers={"Authorization": "Bearer read"}).text
        assert dict(re.findall(r'tec_key_requests_total{key="(\w+)"} (\d+)', text)) == {
            "TEC_API_KEY": "0",
            "TEC_OLD_API_KEY": "2",
            "TEC_READ_KEY": "1",
            "TEC_OLD_READ_KEY": "0",
        }

    def test_only_the_probes_and_static_pages_are_open(self, http):
        for path in ("/healthz", "/readyz", "/docs", "/openapi.json"):
            assert http.get(path).status_code == 200
        for path in ("/metrics", "/recommendations/w", "/workers/w", "/healthz/../markets"):
            assert http.get(path).headers["WWW-Authenticate"] == "Bearer"


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://rebound.example", "Host": "rebound.example"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_without_a_key_a_page_on_another_origin_is_refused(http, headers):
    assert http.post("/events", content="[]", headers=headers).status_code == 403


def test_without_a_key_our_own_pages_may_write(http, url):
    assert http.post("/events", content="[]", headers={"Origin": url}).status_code == 200


def test_an_open_address_needs_a_key():
    with pytest.raises(SettingsError, match="--allow-no-key"):
        check_address(Settings(host="0.0.0.0"))


@pytest.mark.parametrize(
    ("first", "second"),
    list(combinations(["api_key", "old_api_key", "read_key", "old_read_key"], 2)),
)
def test_no_two_keys_may_be_equal(first, second):
    message = f"TEC_{second.upper()} must differ from TEC_{first.upper()}"
    with pytest.raises(SettingsError, match=message):
        load_settings(**{first: "same", second: "same"})


class TestWithOnlyAnOldKey:
    @pytest.fixture
    def settings(self, settings):
        return settings.model_copy(update={"old_api_key": SecretStr("was")})

    def test_the_service_stays_closed(self, http):
        assert http.get("/markets").status_code == 401
