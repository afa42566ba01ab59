"""What the usable cells of a cube say together: groups by a vote, and averaged predictions."""
