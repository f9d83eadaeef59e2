"""Export circuits, and ingest counts in the providers' formats."""
