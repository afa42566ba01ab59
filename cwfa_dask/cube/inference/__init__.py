"""Standard errors, tests, and the tables that papers print."""
