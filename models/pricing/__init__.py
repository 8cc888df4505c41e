"""What options and bonds are worth, over many scenarios at once. docs/pricing.md has the formulas and conventions."""
