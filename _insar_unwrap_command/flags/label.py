"""The flags of `insar-unwrap label`."""

from _insar_unwrap_command.flags.shared import Commands, add_command, add_computing, add_files, add_reading


def declare(commands: Commands) -> None:
    label = add_command(commands, "label", "label phase that was unwrapped elsewhere", "PHASE [PHASE ...] -o OUTPUT")
    add_files(label, "unwrapped phase", ".conncomp gives ISCE2's labels", wrapped=False)
    add_reading(label)
    add_computing(label)
