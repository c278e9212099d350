"""ASGI middleware: what happens to a request before it reaches a route."""
