"""From the weights that a book has to those that it should trade to, given costs, a limit on turnover, and lots."""
