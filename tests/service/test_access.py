import pytest
from pydantic import SecretStr

from service.server import check_address
from tec.errors import SettingsError
from tec.settings import Settings


class TestWithKeys:
    @pytest.fixture
    def settings(self, settings):
        keys = {"api_key": SecretStr("full"), "read_key": SecretStr("read")}
        return settings.model_copy(update=keys)

    @pytest.mark.parametrize(
        ("authorization", "read", "write"),
        [
            ("Bearer full", 200, 200),
            ("bearer read", 200, 403),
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
