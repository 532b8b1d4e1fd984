"""Other ways to estimate and detect, to compare with on the same data."""
