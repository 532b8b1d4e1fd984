"""Simulation, replay and baselines, in one process."""
