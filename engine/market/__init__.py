"""From closed bars to forecasts: price history, corporate actions, returns, seasonality, models and refits."""
