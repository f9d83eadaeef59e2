"""Save, resume, merge and analyse runs."""
