"""The scenario file, checked, as immutable values."""
