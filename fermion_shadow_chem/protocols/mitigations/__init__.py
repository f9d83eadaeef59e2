"""The circuits that each way of undoing noise needs."""
