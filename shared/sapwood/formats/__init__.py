"""From message bytes to batches of readings."""
