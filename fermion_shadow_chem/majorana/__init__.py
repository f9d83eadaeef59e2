"""majorana."""
