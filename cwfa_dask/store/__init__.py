"""A folder that holds a search: its description, data, finished work and state."""
