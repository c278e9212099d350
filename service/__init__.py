"""The HTTP service. Its only state is caches that it can rebuild from Redis."""
