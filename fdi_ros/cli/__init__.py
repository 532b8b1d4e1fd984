"""The fdi command."""
