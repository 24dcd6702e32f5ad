"""From batches of readings to alerts. The scorer and the backtest both run this."""
