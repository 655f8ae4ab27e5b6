"""How much may be in doubt before a file is refused or a version is held."""

MATERIAL = 0.02  # a share of the total premium, or of the cost or cover that it rests on
