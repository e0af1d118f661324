"""What a map adds to kin-finding at the full scale of mako, against the search without one.

python benchmarks/segments.py
"""

import tempfile
import time
from functools import partial
from pathlib import Path

from ckmr_ibm.replicate.pipeline import Replicate
from ckmr_ibm.scenario.loading import load_scenario
from kinfinding import find_kin
from kinfinding.report.chromosomes import map_sections
from kinfinding.support.page import write_page


def timed(work, repeats):
    """The result, and the least CPU time. The first repeat also loads the kernels."""
    seconds = []
    for _ in range(repeats):
        started = time.process_time()
        result = work()
        seconds.append(time.process_time() - started)
    return result, min(seconds)


def along_map(plain, known_map, folder):
    result = plain.with_map(known_map)
    assert result.summary["map"]["used"]
    write_page(folder / "map.html", "The map", map_sections(result), summary="", warnings=())


def main(folder):
    replicate = Replicate(1, threads=1)
    for loci in (3000, 10_000):
        keys = {"genetics.engine": "gene-drop", "genetics.loci": loci, "genetics.mapped_share": 1}
        scenario = load_scenario("mako", keys)
        simulated, samples = replicate.genotypes(scenario), replicate.samples(scenario)
        search = partial(find_kin, simulated.genotypes, samples=samples, threads=1)
        plain, baseline = timed(search, 2)
        added = timed(partial(along_map, plain, simulated.map, folder), 3)[1]
        print(
            f"{loci:,} SNPs: the search takes {baseline:.1f} CPU s. A map and its figure add "
            f"{added:.1f} s, or {added / baseline:.2f} times as much."
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
