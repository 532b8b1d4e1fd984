"""Networked state estimation with sensor fault detection, isolation and replacement."""
