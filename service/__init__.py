"""The HTTP service. It holds no state but caches that it can rebuild from Redis."""
