"""Running the engine on recorded data, and scoring the result."""
