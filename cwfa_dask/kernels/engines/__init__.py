"""The loop, put together from a pass and an update. Each engine compiles when first used."""
