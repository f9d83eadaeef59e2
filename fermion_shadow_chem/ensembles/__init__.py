"""Which settings to measure, and how often."""
