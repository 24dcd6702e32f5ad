"""From a reading to a row of features."""
