"""Jobs of samplers: cut a run into few, retry those that fail, and lose no result."""
