"""Fitting one cell: its data, its starts, its runs and the contest between them."""
