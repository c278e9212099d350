"""The hourly job that closes rounds and publishes thresholds."""
