"""`python -m insar_unwrap` is the command."""

from _insar_unwrap_command import launch

if __name__ == "__main__":
    launch()
