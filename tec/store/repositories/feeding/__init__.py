"""Taking in events and offerings, which wait in a log until their round closes."""
