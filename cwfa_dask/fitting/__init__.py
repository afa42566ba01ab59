"""One cell's multistart of runs, and the plan of rounds over all cells."""
