"""Fixed ranges of raw values that outrank the forest."""
