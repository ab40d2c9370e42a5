"""Predictive quantile regression with persistent predictors (Lee 2016)."""
