"""The published analyses that study=reproduce runs."""
