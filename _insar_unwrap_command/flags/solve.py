"""The flags of `insar-unwrap solve`."""

from _insar_unwrap_command.flags.shared import Commands, add_command, add_solver


def declare(commands: Commands) -> None:
    solve = add_command(commands, "solve", "find a balanced forest on points from a text file", "FILE")
    solve.add_argument("instance", metavar="FILE", help="'x y charge' on each line, and optionally a border distance")
    solve.add_argument("-o", "--output", metavar="FILE", help="write the forest's edges, cost and bound as JSON")
    add_solver(solve, "hils")
