"""The results cube: its schema, construction, queries and files."""
