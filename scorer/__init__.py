"""The job that closes each round (hourly by default), publishes thresholds and archives."""
