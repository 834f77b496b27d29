"""`transect models`."""

import json
import sys
from typing import Annotated, Any

import typer


def command(
    name: Annotated[
        str | None, typer.Argument(help="A model, FILE.toml or FILE.py:FUNCTION.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """List the models, or the parameters, run settings and results of one."""
    from transect import sweeps
    from transect.cli import tables
    from transect.kernels.registry import examples
    from transect.sweeps.spec.catalogue import key_text

    found = sweeps.models(name)
    if as_json:
        print(json.dumps(found, indent=2))
    elif not name:
        _write_list({key: about["summary"] for key, about in found.items()})
        print("\n`transect models NAME` describes one. `transect new NAME` writes a sweep of it.")
        starters = f"It also writes these as rules, for you to change: {', '.join(examples())}."
        tables.write_text(sys.stdout, starters)
    else:
        ((key, about),) = found.items()
        heading = f"{key}, version {about['version']}. {about['summary']} {about['description']}"
        tables.write_text(sys.stdout, heading)
        for line in about.get("read", ()):
            print(line)
        if rules := about.get("rules"):
            lines = {key: _formula(rule) for key, rule in rules["rules"].items()}
            _write_list({"states": ", ".join(rules["states"]), **lines}, "[model]")
            for table in "define", "neighbourhoods", "fields", "measures":
                lines = {key: _formula(each) for key, each in rules.get(table, {}).items()}
                _write_list(lines, f"[model.{table}]")
        for table, title in ("parameters", "[parameters]"), ("run", "[run]"):
            _write_list({key: key_text(each) for key, each in about[table].items()}, title)
        _write_list({key: _result(each) for key, each in about["results"].items()}, "Results")


def _formula(written: Any) -> str:
    match written:
        case list(several):
            return "; and ".join(map(_formula, several))
        case {"rate": rate}:
            by = f", with a partner by {written['by']}" if "by" in written else ""
            return f"{rate}{by}{', at once' if written.get('instant') else ''}"
        case {"map": {"rows": rows, "columns": columns}}:
            return f"a map of {rows} rows of {columns}"
        case {"column": column}:
            return f"the column {column} of the table of sites"
    return written


def _result(about: dict[str, Any]) -> str:
    units = "" if about["units"] == "1" else f"in {about['units']}"
    dims = about["dims"] and f"along {', '.join(about['dims'])}"
    record = about["record"] and f'with record = ["{about["record"]}"]'
    return "; ".join(filter(None, [about["description"], about["values"], units, dims, record]))


def _write_list(entries: dict[str, str], title: str = "") -> None:
    from transect.cli import tables

    if title and entries:
        print(f"\n{title}")
    width = max(map(len, entries), default=0) + 2
    margin = "  " if title else ""
    for key, text in entries.items():
        tables.write_text(sys.stdout, f"{margin}{key:{width}}{text}", margin + " " * width)
