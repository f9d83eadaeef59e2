"""Options → a planned run, and its rounds of shots."""
