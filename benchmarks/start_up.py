"""How soon the command line answers --help, against Python importing pandas."""

import subprocess
import sys
from functools import partial

from benchmarks.harness import print_table, race

PEER = "import pandas"


def main() -> None:
    commands = {
        PEER: ["-c", PEER],
        "ted-stream --help": ["-m", "ted_stream", "--help"],
        "ted-stream replay --help": ["-m", "ted_stream", "replay", "--help"],
    }
    run = partial(subprocess.run, check=True, capture_output=True)
    seconds = race({name: partial(run, [sys.executable, *rest]) for name, rest in commands.items()}, rounds=7)
    rows = [(name, each, seconds[PEER] / each) for name, each in seconds.items()]
    print_table("A fresh process", ["command", "seconds", "times faster than importing pandas"], rows)


if __name__ == "__main__":
    main()
