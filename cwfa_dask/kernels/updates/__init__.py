"""Parameters from moments. Nothing here reads a row."""
