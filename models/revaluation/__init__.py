"""The risk of books that must be revalued in full: the scenarios of each method, and the figures that follow."""
