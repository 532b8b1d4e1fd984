"""Recordings in: CSV files and bags, and fitting a scenario to them."""
