"""Graphs and observability: parent components, equivalence, placement, rewiring."""
