"""Rankings as text, plots and the report."""
