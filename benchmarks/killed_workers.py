"""Kill a cluster's worker at a random moment of each of many runs, and compare their outputs byte for byte."""

from __future__ import annotations

import argparse
import os
import random
import signal
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import distributed
import numpy as np
from scenes import simulate

from insar_unwrap._cli.main import main as command
from insar_unwrap._cli.workers import start_cluster


def run(folder: Path, output: str, scheduler: str) -> dict[str, bytes]:
    """The files of the rasters. The metrics hold a time, and so does a Zarr store's description."""
    inputs = f"{folder}/phase.npy", f"--coherence={folder}/coherence.npy", f"--mask={folder}/valid.npy"
    with tempfile.TemporaryDirectory(dir=folder) as outputs:
        if command(["run", *inputs, "-q", "--cuts", "--tile=200", f"--scheduler={scheduler}", f"-o{outputs}/{output}"]):
            return {}
        files = (file for file in Path(outputs).rglob("*") if file.is_file() and file.suffix != ".json")
        return {str(file.relative_to(outputs)): file.read_bytes() for file in files}


class Killer(distributed.SchedulerPlugin):
    """Counts finished tasks, and kills a worker after the chosen one, while the others are anywhere in theirs."""

    def __init__(self, cluster: distributed.LocalCluster, rng: random.Random) -> None:
        self.cluster, self.rng = cluster, rng
        self.done, self.moment, self.kills = 0, -1, 0

    def transition(self, _key: object, start: str, finish: str, *_: object, **__: object) -> None:
        if (start, finish) == ("processing", "memory"):
            self.done += 1
            if self.done == self.moment:
                os.kill(self.rng.choice(list(self.cluster.workers.values())).pid, signal.SIGKILL)
                self.kills += 1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng, scene, same = random.Random(arguments.seed), simulate("coast", 512), 0
    with ExitStack() as stack, tempfile.TemporaryDirectory() as temporary:
        start_cluster(2, True, stack)
        cluster = distributed.get_client().cluster
        folder, killer = Path(temporary), Killer(cluster, rng)
        cluster.scheduler.add_plugin(killer)
        for name in ("phase", "coherence", "valid"):
            np.save(folder / f"{name}.npy", getattr(scene, name))
        expected, tasks = {}, {}
        for output in ("unw.tif", "unw.zarr"):
            killer.done, expected[output] = 0, run(folder, output, "synchronous")
            assert expected[output] and run(folder, output, cluster.scheduler_address) == expected[output]
            tasks[output] = killer.done
        for number in range(arguments.kills):
            output = list(expected)[number % 2]
            cluster.wait_for_workers(2, timeout=120)
            killer.done, killer.moment = 0, rng.randrange(1, tasks[output])
            is_same = run(folder, output, cluster.scheduler_address) == expected[output]
            same += is_same and killer.kills == number + 1
            outcome = "the same" if is_same else "DIFFERENT"
            print(f"{output}, killed after task {killer.moment} of {tasks[output]}, {killer.done} run: {outcome}")
    print(f"{same} of {arguments.kills} runs lost a worker and wrote the same bytes")
    return int(same != arguments.kills)


if __name__ == "__main__":
    sys.exit(main())
