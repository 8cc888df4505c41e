"""Covariance of many series: univariate margins joined by a correlation process."""
