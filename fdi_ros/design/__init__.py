"""Weights, gains and covariances."""
