"""The service traces requests with OpenTelemetry only if an OTEL_ variable is set."""

import os

import httpx
import pytest
from opentelemetry import trace

from service import server


class Provider(trace.TracerProvider):
    was_used = False

    def get_tracer(self, *args, **options):
        self.was_used = True
        return trace.NoOpTracer()


@pytest.mark.parametrize("variables", [{}, {"OTEL_SERVICE_NAME": "tec"}])
def test_requests_are_traced_if_an_otel_variable_is_set(settings, monkeypatch, variables):
    provider = Provider()
    monkeypatch.setattr(trace, "get_tracer_provider", lambda: provider)
    monkeypatch.setattr(os, "environ", settings.as_environment() | variables)
    monkeypatch.setattr(server, "configure_logs", lambda settings: None)
    with server.serving_in_thread(server.app_from_environment()) as url:
        httpx.get(f"{url}/markets", trust_env=False).raise_for_status()
    assert provider.was_used == bool(variables)
