"""The command: its flags, and one module for each of its commands."""
