"""A simulated furnace, ingot and instruments. Shares no code with the analysis that it tests."""
