"""The messages on the public topics: readings, alerts and feedback."""
