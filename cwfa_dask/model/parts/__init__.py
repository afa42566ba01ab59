"""The parts of a group's density, one class each. Their twins are in `kernels.parts`."""
