"""From a covariance model to the support of least risk."""
