"""Settings with their outcomes, and the run file that stores them."""
