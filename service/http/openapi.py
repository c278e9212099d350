"""The OpenAPI document, with the parts that FastAPI cannot derive from the routes."""

import json
from typing import Any

from fastapi import FastAPI
from pydantic.json_schema import models_json_schema

from service.explanations import all_reasons
from tec.schemas import CapacityEvent, EventsProblem, Offering, Problem, WorkerEvent
from tec.schemas.impressions import Impression, ImpressionsProblem
from tec.schemas.problems import OfferingsProblem

_EXTRA_MODELS = (
    CapacityEvent,
    WorkerEvent,
    Offering,
    Problem,
    EventsProblem,
    OfferingsProblem,
    Impression,
    ImpressionsProblem,
)


class DocumentedApp(FastAPI):
    """A FastAPI app whose OpenAPI document also describes events, errors and the API key."""

    def openapi(self) -> dict[str, Any]:
        """Return FastAPI's document, with the extra schemas and the security scheme added."""
        document = super().openapi()
        _, extra = models_json_schema(
            [(m, "validation") for m in _EXTRA_MODELS],
            ref_template="#/components/schemas/{model}",
        )
        components = document["components"]
        components["schemas"] = extra["$defs"] | components["schemas"]
        # `Admission` checks the key before routing, so FastAPI does not know about it. The empty
        # alternative below says that a service with no key set needs none.
        components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        # A `Body` is listed here even where a request holds a copy of it, and not a reference.
        schemas = components["schemas"]
        for name in ("Verdict", "ReasonCount"):
            schemas[name]["properties"]["reason"]["enum"] = all_reasons()
        bodies = [s for s in schemas.values() if s.get("additionalProperties") is False]
        for path in document["paths"].values():
            for operation in path.values():
                if "401" in operation["responses"]:
                    operation["security"] = [{"key": []}, {}]
                bodies.append(operation.get("requestBody"))
        _describe_defaults(bodies, schemas, set())
        return document


def _describe_defaults(node: object, schemas: dict[str, Any], seen: set[str]) -> None:
    """Move the defaults of a request body's fields into their descriptions, at any depth.

    Client generators take a field with a `default` as always present. They then require it, or send
    the default, which in a partial update would overwrite the stored value.
    """
    if isinstance(node, list):
        for item in node:
            _describe_defaults(item, schemas, seen)
    elif isinstance(node, dict):
        if (reference := node.get("$ref")) and reference not in seen:
            seen.add(reference)
            _describe_defaults(schemas[reference.rpartition("/")[2]], schemas, seen)
        for field in node.get("properties", {}).values():
            if isinstance(field, dict) and (default := field.pop("default", None)) is not None:
                words = f"{field.get('description', '')} Default: `{json.dumps(default)}`."
                field["description"] = words.lstrip()
        _describe_defaults(list(node.values()), schemas, seen)
