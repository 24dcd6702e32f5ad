"""The notifier: delivers alerts to Alertmanager and webhooks, at least once."""
