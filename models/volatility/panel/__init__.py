"""`panel`: the volatility model that is estimated and stepped across assets. The manual's page has its definition."""
