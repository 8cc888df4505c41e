"""What the factor and the matrix models share: a core gives H, and the margins give only the means."""
