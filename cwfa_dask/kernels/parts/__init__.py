"""The parts of a component, each with its log-density and what it adds to a pass."""
