"""Where runs begin: partitions of the rows, and guesses at Λ and Ψ."""
