"""The scorer: readings in; alerts, state and offsets out, in one transaction."""
