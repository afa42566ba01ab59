"""One cell's contest of runs, and the plan of rounds over all cells."""
