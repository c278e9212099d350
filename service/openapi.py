"""The OpenAPI document, with what FastAPI cannot read off the routes."""

from typing import Any

from fastapi import FastAPI
from pydantic.json_schema import models_json_schema

from tec.schemas import CapacityEvent, EventsProblem, Problem, WorkerEvent


class DocumentedApp(FastAPI):
    def openapi(self) -> dict[str, Any]:
        document = super().openapi()
        _, extra = models_json_schema(
            [(m, "validation") for m in (CapacityEvent, WorkerEvent, Problem, EventsProblem)],
            ref_template="#/components/schemas/{model}",
        )
        components = document["components"]
        components["schemas"] = extra["$defs"] | components["schemas"]
        # `Admission` checks the key, before routing. It is needed only where one is set.
        components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        for path in document["paths"].values():
            for operation in path.values():
                if "401" in operation["responses"]:
                    operation["security"] = [{"key": []}, {}]
        return document
