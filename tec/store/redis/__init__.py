"""Talking to Redis: URLs, connections, deadlines and errors. It knows nothing about our data."""
