"""Measure transect beside its baselines: `python -m benchmarks [NAME ...]`.

A group that has a table of `ROWS` may be followed by the names of some: `events fire ising`.
"""

import argparse
import importlib
from pathlib import Path
from types import ModuleType

from benchmarks.harness import Row, hardware

_COLUMNS = "{:<62} {:>9} {:>9} {:<10} {:>7} {:>7}  {}"


def _number(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if 100 <= value < 1e5 else f"{value:.3g}"


def _line(row: Row) -> str:
    verdict = "skipped" if row.ours is None else {True: "met", False: "MISSED", None: ""}[row.met]
    target = ("≤" if row.lower_is_better and row.target else "") + _number(row.target)
    remark = "; ".join(filter(None, [verdict, row.note]))
    figures = _number(row.ours), _number(row.baseline), row.unit, _number(row.ratio), target
    return _COLUMNS.format(row.work, *figures, remark).rstrip()


def _group(name: str) -> ModuleType:
    return importlib.import_module(f"benchmarks.bench_{name}")


def main() -> None:
    known = sorted(path.stem[len("bench_") :] for path in Path(__file__).parent.glob("bench_*.py"))
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(known)}")
    chosen: dict[str, list[str]] = {}
    rows_of_last_group: list[str] = []
    for word in parser.parse_args().names or known:
        if word in rows_of_last_group:
            chosen[next(reversed(chosen))].append(word)
        elif word in known:
            chosen[word] = chosen.pop(word, [])
            rows_of_last_group = list(getattr(_group(word), "ROWS", ()))
        else:
            choices = ", ".join([*rows_of_last_group, *known])
            parser.error(f"unknown benchmark {word!r}; choose from: {choices}")
    print(hardware())
    for name, rows in chosen.items():
        print("\n" + _COLUMNS.format(name, "ours", "baseline", "unit", "ratio", "target", ""))
        for row in _group(name).measure(*rows):
            print(_line(row), flush=True)


if __name__ == "__main__":
    main()
