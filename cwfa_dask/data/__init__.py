"""From files, arrays and frames to checked, prepared rows, in one direction."""
