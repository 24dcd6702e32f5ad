"""Each sensor's past, with what was usual at the time, and what it shows of an incident."""
