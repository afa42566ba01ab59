"""What every layer may use: errors, messages, progress, and files that appear whole."""
