"""Records → sums for each batch of circuits, in memory that does not grow with the shots."""
