"""`transect boundary`."""

from transect.cli.results import options
from transect.cli.results.options import Format

_WAYS_OUT = {
    "wider than the tolerance": "Finish the search, or raise max_seeds and run it again.",
    "undecided": "The result is close to the level from low to high, and is not surely on both "
    "sides of it. Widen the range, or raise max_seeds.",
}


def command(
    store: options.Store, form: options.TableFormat = None, output: options.TableFile = None
) -> None:
    """Show where a boundary search found the result to cross its level."""
    from transect import sweeps
    from transect.analysis.display.tables import number
    from transect.cli import tables

    found = sweeps.boundary(store)
    frame, varying = options.estimate_rows(found)
    form = options.table_format(form, output)
    with tables.destination(output) as file:
        if form is Format.table:
            value = next(iter(found.data_vars.values()))
            tables.write_text(file, f"{value.attrs['long_name']}, with a 95% interval:")
            tolerances = float(abs(value).fillna(0).max()) / found.attrs["tolerance"]
            shown = max(4, len(str(int(tolerances))) + 2)
            digits = {name: 12 if name in varying else shown for name in frame}
            cells = {name: [number(v, digits[name]) for v in frame[name]] for name in frame}
            tables.write_table(file, cells, varying)
        else:
            tables.write_data(file, form, [frame])
    verdicts = set(frame.iloc[:, -1])
    tables.warn(f"{verdict}. {text}" for verdict, text in _WAYS_OUT.items() if verdict in verdicts)
