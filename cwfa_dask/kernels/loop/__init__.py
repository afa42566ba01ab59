"""The one AECM loop, which every engine shares."""
