"""From a fitted wavefunction to the whole basis: AFQMC, tailored CCSD, NEVPT2 and excitations."""
