"""Tables in pieces, which no process holds whole."""
