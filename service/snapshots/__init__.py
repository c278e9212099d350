"""What this process keeps of each market, and what it derives from a market's table."""
