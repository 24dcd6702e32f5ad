"""From rows, a model and the rules to a score. Only this package says what alerts."""
