"""From scores to incidents and silences, and the sentences that explain them."""
