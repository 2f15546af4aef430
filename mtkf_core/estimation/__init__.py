"""The estimators: what turns measurements into states and covariances."""
