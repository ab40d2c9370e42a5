"""Quantile local projections for panels."""
