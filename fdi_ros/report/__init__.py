"""Result files, plots and the page."""
