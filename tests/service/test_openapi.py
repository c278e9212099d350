import json

from service.app import create_app


def test_bodies_describe_their_defaults_and_only_answers_publish_them(settings):
    schemas = create_app(settings).openapi()["components"]["schemas"]
    # Every request body refuses unknown fields.
    bodies = {name for name, s in schemas.items() if s.get("additionalProperties") is False}
    assert {"MarketUpdate", "Template", "Offering", "BatchEntry", "Impression"} <= bodies
    assert [name for name in bodies if '"default":' in json.dumps(schemas[name])] == []
    assert schemas["MarketUpdate"]["properties"]["list_size"]["description"] == "Default: `16`."
    assert schemas["MarketDetail"]["properties"]["list_size"]["default"] == 16
