"""Self-contained HTML pages: of a backtest, and of a fleet's period."""
