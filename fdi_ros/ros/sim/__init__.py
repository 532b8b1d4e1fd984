"""The nodes on both sides of the boundary to a physics simulator."""
