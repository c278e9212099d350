"""The OpenAPI document, with the parts that FastAPI cannot derive from the routes."""

from typing import Any

from fastapi import FastAPI
from pydantic.json_schema import models_json_schema

from tec.schemas import CapacityEvent, EventsProblem, Offering, Problem, WorkerEvent
from tec.schemas.problems import OfferingsProblem

_EXTRA_MODELS = (CapacityEvent, WorkerEvent, Offering, Problem, EventsProblem, OfferingsProblem)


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
        for path in document["paths"].values():
            for operation in path.values():
                if "401" in operation["responses"]:
                    operation["security"] = [{"key": []}, {}]
        return document
