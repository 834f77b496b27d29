"""Writing rows as a table, CSV or JSON, and warnings beside them."""

import json
import math
import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pandas as pd

from transect.analysis.output import writing

Columns = Mapping[str, Sequence[str]]


def printable(text: str) -> str:
    """Text in which control characters are spelt out, so that they cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def warn(messages: Iterable[str], kind: str = "warning") -> None:
    for message in messages:
        print(f"{kind}: {printable(message)}", file=sys.stderr)


@contextmanager
def destination(output: Path | None) -> Iterator[IO[str]]:
    """The file, or standard output, flushed so that a closed pipe is noticed here."""
    if output is not None:
        with writing(output) as file:
            yield file
    else:
        yield sys.stdout
        sys.stdout.flush()


def _width(file: IO[str]) -> int:
    return shutil.get_terminal_size().columns if file.isatty() else sys.maxsize


def _as_shown(file: IO[str], text: str) -> str:
    """With the stand-ins for what the file's encoding lacks, since those may be longer."""
    encoding = getattr(file, "encoding", None) or "utf-8"
    return (
        printable(text).encode(encoding, getattr(file, "errors", None) or "strict").decode(encoding)
    )


def write_text(file: IO[str], text: str, indent: str = "") -> None:
    """A paragraph, wrapped to the terminal."""
    print(textwrap.fill(_as_shown(file, text), _width(file), subsequent_indent=indent), file=file)


def write_table(file: IO[str], columns: Columns, keys: Sequence[str] = ()) -> None:
    """Aligned columns. On a narrow terminal they go in several blocks, each led by the `keys`."""
    text = {
        name: [_as_shown(file, cell) for cell in (name, *cells)] for name, cells in columns.items()
    }
    widths = {name: max(map(len, cells)) for name, cells in text.items()}
    lead = [name for name in text if name in keys]
    blocks = [list(lead)]
    for name in (name for name in text if name not in lead):
        used = sum(widths[other] + 2 for other in blocks[-1])
        if blocks[-1] != lead and used + widths[name] > _width(file):
            blocks.append(list(lead))
        blocks[-1].append(name)
    for i, block in enumerate(blocks):
        file.write("\n" * (i > 0))
        lines = zip(*([cell.ljust(widths[n]) for cell in text[n]] for n in block), strict=True)
        for number, line in enumerate(lines):
            file.write("  ".join(line).rstrip() + "\n")
            if number == 0:
                file.write("  ".join("-" * widths[name] for name in block) + "\n")


def _inert(cell: Any) -> Any:
    """A spreadsheet takes text that starts with an apostrophe as text, never as a formula."""
    risky = isinstance(cell, str) and (
        cell.startswith(("\t", "\r", "\n")) or cell.lstrip().startswith(("=", "+", "-", "@"))
    )
    return f"'{cell}" if risky else cell


def write_data(file: IO[str], form: str, frames: Iterable[pd.DataFrame]) -> None:
    """As "csv" or "json"."""
    (write_csv if form == "csv" else write_json)(file, frames)


def write_csv(file: IO[str], frames: Iterable[pd.DataFrame]) -> None:
    """What is missing is an empty cell."""
    for i, frame in enumerate(frames):
        words = frame.select_dtypes(exclude=["number", "bool"])
        safe = frame.assign(**{name: words[name].astype("category").map(_inert) for name in words})
        safe.rename(columns=_inert).to_csv(file, index=False, header=i == 0, lineterminator="\n")


def write_json(file: IO[str], frames: Iterable[pd.DataFrame]) -> None:
    """A list with one object a row. What is missing or infinite is null."""
    separator = "\n"
    file.write("[")
    for frame in frames:
        for row in frame.to_dict("records"):
            known = {
                name: None if isinstance(value, float) and not math.isfinite(value) else value
                for name, value in row.items()
            }
            file.write(separator + json.dumps(known))
            separator = ",\n"
    file.write("\n]\n")
