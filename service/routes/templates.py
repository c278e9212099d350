"""Routes that create, change and read templates."""

from typing import Annotated

from fastapi import APIRouter, Body
from pydantic import Field

from service.http.context import Service
from service.http.problems import documented
from tec.schemas import StoredTemplate, Template, TemplateReceipt
from tec.schemas.fields import Id
from tec.schemas.limits import MAX_BATCH

router = APIRouter(tags=["templates"])

Batch = Annotated[list[Template], Field(max_length=MAX_BATCH, fail_fast=True)]


@router.put("/templates", responses=documented(400, 413, 422))
async def put_templates(service: Service, templates: Annotated[Batch, Body()]) -> TemplateReceipt:
    """Create, move, retire or reactivate templates. Templates not in the body are unchanged."""
    return await service.store.templates.upsert(templates)


@router.get("/templates/{template_id:id}", responses=documented(404, 422))
async def get_template(service: Service, template_id: Id) -> StoredTemplate:
    """Read back what is stored for the template."""
    return await service.store.templates.get(template_id)
