import pytest

from tec.errors import ApiError
from tec.schemas import Template
from tests.support.bodies import ids

AOMORI, HIROSAKI, MORIOKA = (
    {"lat": lat, "lon": lon} for lat, lon in [(40.822, 140.747), (40.603, 140.464), (39.7, 141.15)]
)


def ring(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def polygon(*rings):
    return {"type": "Polygon", "coordinates": list(rings)}


@pytest.fixture(autouse=True)
def _two_prefectures(client):
    feature = {"type": "Feature", "properties": {}, "geometry": polygon(ring(140, 39, 142, 40.2))}
    client.put_market(
        "aomori", boundary=polygon(ring(140, 40.2, 142, 42), ring(141, 41, 141.5, 41.5))
    )
    client.put_market("iwate", boundary={"type": "FeatureCollection", "features": [feature]})
    client.put_templates(
        [
            {"template_id": "port", "market": "aomori", **AOMORI},
            {"template_id": "castle", "market": "aomori", **HIROSAKI},
            {"template_id": "anywhere", "market": "aomori"},
            {"template_id": "noodles", "market": "iwate", **MORIOKA},
        ]
    )
    candidates = {"castle": 0.5, "port": 0.4, "anywhere": 0.3, "noodles": 0.2, "local": 0.1}
    client.put_worker("w", candidates, market="home")


def test_a_point_picks_the_market_or_falls_back_to_the_workers(client):
    def market(**where):
        return client.recommendations("w", **where).market

    assert [market(**AOMORI), market(**MORIOKA), market()] == ["aomori", "iwate", "home"]
    assert market(lat=0, lon=0) == market(lat=41.2, lon=141.2) == "home"
    assert market(market="iwate", **AOMORI) == "iwate"
    client.put_market("city", boundary=polygon(ring(140.7, 40.8, 140.8, 40.9)))
    assert market(**AOMORI) == "city"
    client.put_market("city", list_size=3)
    assert client.market("city").boundary.type == "Polygon"
    client.put_market("city", boundary=None)
    assert market(**AOMORI) == "aomori"


def test_an_unknown_worker_inside_a_boundary_gets_a_cold_start(client):
    assert client.recommendations("new", **AOMORI).ranked_by == "profile"
    with pytest.raises(ApiError, match="404"):
        client.recommendations("new", lat=0, lon=0)


def test_a_radius_keeps_what_is_near_and_what_has_no_point(client):
    """The two towns are 34.1 km apart."""
    client.put_market("aomori", radius_km=34.5)
    assert ids(client.recommendations("w", **AOMORI)) == ["castle", "port", "anywhere"]
    client.put_market("aomori", radius_km=33.5)
    assert ids(client.recommendations("w", **AOMORI)) == ["port", "anywhere"]
    assert client.explanation("w", template_id="castle", **AOMORI).template.reason == "too_far"
    assert len(client.recommendations("w", market="aomori").templates) == 3
    client.put_templates([Template(template_id="castle")])
    assert "castle" not in ids(client.recommendations("w", **AOMORI))
    client.put_templates([Template(template_id="castle", lat=None, lon=None)])
    assert "castle" in ids(client.recommendations("w", **AOMORI))


def test_the_order_of_the_query_does_not_matter(http):
    first, second = (
        http.get(f"/recommendations/w?{query}").json()
        for query in ("lat=39.7&lon=141.15", "lon=141.15&lat=3.97e1")
    )
    assert first == second
    assert first["market"] == "iwate"


def test_a_boundary_that_crosses_itself_still_has_an_inside(client):
    client.put_market("bow", boundary=polygon([[0, 0], [2, 2], [2, 0], [0, 2], [0, 0]]))
    assert client.recommendations("w", lat=1, lon=0.2).market == "bow"


@pytest.mark.parametrize(
    ("method", "path", "body", "cause"),
    [
        ("GET", "/recommendations/w?lat=40", None, "both"),
        ("GET", "/recommendations/w?lat=140&lon=40", None, "lat"),
        ("GET", "/recommendations/w?lat=nan&lon=40", None, "lat"),
        ("PUT", "/templates", [{"template_id": "t", "lon": 1}], "both"),
        ("PUT", "/markets/m", {"boundary": polygon(ring(39, 140, 40, 142))}, "in that order"),
        ("PUT", "/markets/m", {"boundary": {"type": "Point"}}, "Polygon"),
        ("PUT", "/markets/m", {"timezone": "../Tokyo"}, "Asia/Tokyo"),
    ],
)
def test_a_bad_place_is_refused_with_its_cause(http, method, path, body, cause):
    reply = http.request(method, path, json=body)
    assert reply.status_code == 422
    assert cause in reply.json()["detail"]
    assert http.get("/markets/m").status_code == 404
