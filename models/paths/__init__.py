"""VaR and ES over several bars, from simulated paths of the model."""
