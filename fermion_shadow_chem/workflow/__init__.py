"""Joins the stages: molecule → settings → backend → record → estimates → result."""
