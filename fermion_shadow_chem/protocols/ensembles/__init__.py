"""The families of settings that a run can draw from."""
