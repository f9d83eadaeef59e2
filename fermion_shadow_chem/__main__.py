"""``python -m fermion_shadow_chem`` is ``shadowchem``."""

from fermion_shadow_chem.cli import main

main()
