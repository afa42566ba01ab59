"""The sixteen models, the parts of a component, named parameters, and the option table."""
