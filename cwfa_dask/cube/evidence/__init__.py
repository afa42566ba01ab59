"""Whether a cube's groups are more than the shape of one population. See docs/evidence.md."""
