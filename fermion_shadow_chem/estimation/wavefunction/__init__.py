"""The fit of one pure CI vector to the bits. It never sees the Hamiltonian."""
