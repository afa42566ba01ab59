"""Passes over the rows. They read parameters, and leave sums or groups."""
