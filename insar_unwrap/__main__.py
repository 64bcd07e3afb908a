"""`python -m insar_unwrap` is the command."""

from insar_unwrap._cli.launch import launch

if __name__ == "__main__":
    launch()
