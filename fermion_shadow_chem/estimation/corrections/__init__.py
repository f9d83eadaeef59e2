"""How each mitigation takes the noise out of the sums."""
