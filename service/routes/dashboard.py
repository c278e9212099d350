"""The dashboard, the API reference and their files. They hold no data, so they need no key."""

import html
import json
from importlib.resources import files

from fastapi import APIRouter, FastAPI
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles

from service.http.context import Service
from tec.policies import POLICIES

STATIC = "/static/"

_OWN_ORIGIN_ONLY = (
    "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; "
    "frame-ancestors 'none'"
)

router = APIRouter(include_in_schema=False)


def mount_files(app: FastAPI) -> None:
    """Serve the static files of the dashboard and of Swagger UI."""
    app.mount(f"{STATIC}swagger", StaticFiles(packages=[("fastapi_swagger", "resources")]))
    app.mount(STATIC, StaticFiles(packages=[("service", "dashboard")]))


@router.get("/")
async def get_dashboard(service: Service) -> HTMLResponse:
    """Return the dashboard, filled in with each policy's fields and whether a key is needed."""
    shown = json.dumps({n: {"shows": p.shows, "words": p.in_words} for n, p in POLICIES.items()})
    text = _read("index.html").replace("{policies}", html.escape(shown))
    return _page(text.replace("not needed", "needed") if service.settings.has_key else text)


@router.get("/docs")
async def get_docs() -> HTMLResponse:
    """Return the page that shows the API reference in Swagger UI."""
    return _page(_read("docs.html"))


def _read(name: str) -> str:
    return (files("service") / "dashboard" / name).read_text("utf-8")


def _page(text: str) -> HTMLResponse:
    return HTMLResponse(text, headers={"Content-Security-Policy": _OWN_ORIGIN_ONLY})
