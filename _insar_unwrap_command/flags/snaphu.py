"""`insar-unwrap snaphu` and its help. SNAPHU's flags depend on their order, so `_cli/snaphu` parses them itself."""

import argparse
import re
from typing import Any

from _insar_unwrap_command.flags.shared import Commands
from _insar_unwrap_command.version import __version__

# snaphu-py looks for the version on a line of its own.
_VERSION = f"insar-unwrap {__version__} unwraps by its own method, and takes the arguments and files of\nsnaphu v2.0.7"
_FLAGS = """\
options:
  -f FILE          read keywords from a configuration file
  -C 'KEY VALUE'   read one line of configuration
  -o FILE          write the unwrapped phase here (default: snaphu.out)
  -g FILE          write the connected components here
  -G FILE          write only the connected components, of an INFILE that is already unwrapped
  -u               INFILE is already unwrapped; unwrap it again
  -c FILE          the coherence
  -M FILE          a mask of bytes, 0 where there is no data
  -m FILE          the interferogram's magnitude, 0 where there is no data
  -a FILE, -A FILE, --aa FILE FILE, --AA FILE FILE
                   the images' amplitude or power
  -e FILE          a coarse estimate of the unwrapped phase
  --costinfile FILE
                   the costs of the steps between pixels, as StaMPS writes them
  --piece ROW COL ROWS COLS
                   unwrap only this part, counted from 1
  --nproc N        use at most this many cores
  -l FILE          write the settings here
  -v               list the settings that were passed over

These only tune SNAPHU, and are passed over:
  -t -d -s -b -p -n -i -S -k --mst --mcf --tile --tiledir --debug --dumpall
These are refused:
  -w -q --costoutfile --assemble"""


class _KeepWords(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, namespace: Any, words: Any, _flag: str | None = None) -> None:
        asks_for_help = {"--help", "--info", "--copyright"}.intersection(words)
        if asks_for_help or not words or any(re.match("-[tdsniSkuqv]*h", word) for word in words):
            parser.print_help()
            # SNAPHU ends its help with status 1, and snaphu-py takes any other status of `-h` for a failure.
            parser.exit(0 if asks_for_help else 1)
        setattr(namespace, self.dest, words)


def declare(commands: Commands) -> None:
    snaphu = commands.add_parser(
        "snaphu",
        help="stand in for the snaphu program",
        usage="%(prog)s [options] INFILE LINELENGTH [options]",
        description=_VERSION,
        epilog=_FLAGS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        add_help=False,
        prefix_chars="\0",  # no argument can start with it, so argparse takes none for a flag
    )
    snaphu.add_argument("words", nargs=argparse.REMAINDER, action=_KeepWords, help=argparse.SUPPRESS)
