"""From samples and verdicts to published models. The evolver and the backtest both run this."""
