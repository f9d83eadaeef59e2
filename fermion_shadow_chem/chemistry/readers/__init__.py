"""Files and other programs' objects → geometries and integrals."""
