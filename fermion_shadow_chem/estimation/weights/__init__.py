"""The weights with which the features of tailored rotations are combined."""
