"""Numbers as text for people: values with their errors, and summaries of a comparison."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from transect.analysis.dataset.labels import ENDINGS
from transect.analysis.dataset.points import varying_at
from transect.analysis.dataset.quantities import outcomes, scalar_names


def number(value: Any, digits: int = 5) -> str:
    """A cell. What is missing is a dash."""
    if pd.isna(value):
        return "-"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def _signed(value: float) -> str:
    return f"{value:+.2g}" if value else "0"


def with_error(value: float, error: float) -> str:
    """The value to the place of the error's second digit, such as "0.3427 ± 0.0012"."""
    if not (math.isfinite(value) and math.isfinite(error)):
        return number(value)
    if error <= 1e-12 * abs(value):
        return f"{number(value)} ± 0"
    place = math.floor(math.log10(error)) - 1
    if -8 <= place <= 4:
        return f"{value:.{max(-place, 0)}f} ± {error:.{max(-place, 0)}f}"
    digits = math.floor(math.log10(max(abs(value), error))) - place
    return f"{value:.{digits}e} ± {error:.1e}"


def with_interval(value: float, low: float, high: float) -> str:
    """A probability to the place of the second digit of its interval's width."""
    if math.isnan(value):
        return "-"
    places = max(2, 1 - math.floor(math.log10(high - low)))
    return f"{value:.{places}f} [{low:.{places}f}, {high:.{places}f}]"


def cells(frame: pd.DataFrame, exact: list[str]) -> dict[str, list[str]]:
    """Columns of text, with each mean joined to its error or, for a probability, its interval.

    One seed a point has neither. The `exact` columns are parameters, whose digits are all kept.
    """
    joined = [name for name in frame if f"{name}_error" in frame and f"{name}_count" in frame]
    parts = {name + end for name in joined for end in ENDINGS[1:]}
    columns = {}
    for name in frame:
        if name in joined:
            if f"{name}_low" in frame and frame["count"].max() > 1:
                texts = [
                    with_interval(value, low, high)
                    for value, low, high in frame[[name, f"{name}_low", f"{name}_high"]].to_numpy()
                ]
            else:
                texts = list(map(with_error, frame[name], frame[f"{name}_error"]))
            columns[name] = [
                f"{text} (n={counted})" if 0 < counted < finished else text
                for text, counted, finished in zip(
                    texts, frame[f"{name}_count"], frame["count"], strict=True
                )
            ]
        elif name not in parts:
            columns[name] = [number(value, 12 if name in exact else 5) for value in frame[name]]
    return columns


def name_outcomes(frame: pd.DataFrame, ds: xr.Dataset) -> pd.DataFrame:
    """With one seed a point, each outcome of the runs `ds` by name, in place of its shares."""
    if frame["count"].max() > 1:
        return frame
    for name in scalar_names(ds):
        if meanings := outcomes(ds[name]).values():
            shares = [f"{name}_{meaning}" for meaning in meanings]
            named = np.select([frame[share] == 1 for share in shares], list(meanings), "-")
            frame = frame.drop(columns=[share + end for share in shares for end in ENDINGS])
            frame[name] = named
    return frame


def spread_out(frame: pd.DataFrame, most: int) -> pd.DataFrame:
    """At most so many rows, in order. Golden-ratio steps do not fall in with a grid's period."""
    if len(frame) <= most:
        return frame
    steps = (0.5 + np.arange(most) * (math.sqrt(5) - 1) / 2) % 1
    return frame.iloc[np.unique((steps * len(frame)).astype(int))]


def beside_theory(
    comparison: xr.Dataset, frame: pd.DataFrame, quantity: str, exact: list[str]
) -> dict[str, list[str]]:
    """The `exact` columns, a quantity, and each theory with its residual in brackets.

    A star marks one of several stable states.
    """
    text = cells(frame, exact)
    columns = {name: text[name] for name in (*exact, quantity) if name in text}
    for name in comparison.attrs["predictions"]:
        about = comparison[name].attrs
        if about["quantity"] == quantity and comparison[name].notnull().any():
            residuals = frame.get(f"{name}_residual", np.full(len(frame), np.nan))
            stars = frame.get(f"{name}_several", np.zeros(len(frame)))
            columns[about["theory"]] = [
                number(value, 4)
                + (f" ({_signed(residual)})" if math.isfinite(residual) else "")
                + "*" * bool(star)
                for value, residual, star in zip(frame[name], residuals, stars, strict=True)
            ]
    return columns


def agreement(comparison: xr.Dataset, quantities: list[str] | None = None) -> dict[str, list[str]]:
    """For each prediction that was simulated: the median size of its residuals, and the largest.

    Points with several stable states are left out, as the runs may rightly be in another.
    """
    rows = []
    for name in comparison.attrs["predictions"]:
        is_wanted = quantities is None or comparison[name].attrs["quantity"] in quantities
        if f"{name}_residual" not in comparison or not is_wanted:
            continue
        residuals = comparison[f"{name}_residual"].values.ravel()
        sizes = np.abs(residuals)
        if f"{name}_several" in comparison:
            sizes[comparison[f"{name}_several"].values.ravel()] = np.nan
        if points := np.count_nonzero(~np.isnan(sizes)):
            worst = int(np.nanargmax(sizes))
            about = comparison[name].attrs
            figures = f"{points:,}", f"{np.nanmedian(sizes):.2g}", _signed(residuals[worst])
            place = ", ".join(number(value, 6) for value in varying_at(comparison, worst).values())
            rows.append((about["quantity"], about["theory"], *figures, place))
    at = f"at {', '.join(varying_at(comparison, 0))}"
    header = ("quantity", "theory", "points", "median", "largest", at)
    return {
        name: list(column)
        for name, column in zip(header, zip(*rows, strict=True), strict=False)
        if any(column)
    }


def outcome_shares(statistics: xr.Dataset) -> list[str]:
    """How all the finished runs ended, such as "winner: neither 2%, C 50%, D 48%"."""
    shares: dict[str, list[str]] = {}
    for name in statistics.attrs["quantities"]:
        share, runs = statistics[name], statistics[f"{name}_count"].values
        if "outcome_of" in share.attrs and share.ndim == statistics["count"].ndim and runs.any():
            percent = 100 * np.nansum(share.values * runs) / runs.sum()
            text = ">99.9" if 99.9 < percent < 100 - 1e-9 else f"{percent:.3g}"
            shares.setdefault(share.attrs["outcome_of"], []).append(
                f"{share.attrs['outcome']} {text}%"
            )
    return [f"{name}: {', '.join(parts)}" for name, parts in shares.items()]


def seeds_text(statistics: xr.Dataset) -> str:
    """Such as "8 seeds a point" or "8 to 64 seeds a point"."""
    least, most = int(statistics["count"].min()), int(statistics["count"].max())
    span = f"{most:,}" if least == most else f"{least:,} to {most:,}"
    return f"{span} {'seed' if most == 1 else 'seeds'} a point"
