"""`ewma`, `ccc`, `dcc` and `adcc`: H = D R D, with the margins' volatilities in D and a process for R."""
