"""What `formation-mabo identify` makes of each log in a folder: python benchmark/logs.py FOLDER."""

import argparse
import logging
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from formation_mabo import InputError
from formation_mabo.logs.bag import SUFFIXES
from formation_mabo.logs.fit import fit_log


def logs_in(folder: Path) -> Iterator[Path]:
    if (folder / "metadata.yaml").exists():
        yield folder
        return
    for path in sorted(folder.iterdir()):
        if path.is_dir():
            yield from logs_in(path)
        elif path.suffix.lower() in (".csv", *SUFFIXES):
            yield path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--scenario")
    parser.add_argument("--agent")
    arguments = parser.parse_args()
    logging.basicConfig(stream=sys.stdout, format="%(message)s")
    for log in logs_in(arguments.folder):
        start = time.perf_counter()
        try:
            result = fit_log([log], arguments.scenario, arguments.agent)
        except InputError as error:
            result = f"refused: {error}"
        print(f"## {log.name} ({time.perf_counter() - start:.1f} s)\n{result}\n")


if __name__ == "__main__":
    main()
