"""Functions that take the models or results of any registered estimator."""
