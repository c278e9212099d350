"""The hourly job that closes rounds, publishes thresholds and archives."""
