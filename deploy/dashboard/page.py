"""The dashboard's Sweeps page. It only reads, and costs nothing while nobody looks."""

import dataclasses
import getpass
import json
import os
import socket
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tornado import web

from transect.kernels.errors import InputError
from transect.sweeps.driver.state import SweepState

if TYPE_CHECKING:
    from transect.sweeps.cluster.scheduler import Head

MAX_PICTURES = 12
_REST = 9  # seconds without drawing for each CPU second of it: the driver shares this process


def add_sweeps_page(head: "Head", states: Callable[[], list[SweepState]]) -> str:
    """Serve the page beside Dask's own, and return its link."""
    board = {"board": _Board(states)}
    files = {"path": str(Path(__file__).parent / "templates")}
    routes: list[Any] = [
        (r"/sweeps()", _File, files),
        (r"/(sweeps\.(?:js|css))", _File, files),
        (r"/sweeps\.json", _Listing, board),
        (r"/sweeps/([\w-]+)\.png", _Diagram, board),
    ]
    head.scheduler.add_page("sweeps", routes)
    return f"http://127.0.0.1:{head.dashboard_port}/sweeps"


def tunnel_command(port: int) -> str:
    """How to reach the dashboard from another computer."""
    try:
        user = f"{getpass.getuser()}@"
    except (KeyError, OSError):  # a container's user may have no name
        user = ""
    host = socket.gethostname()
    login = os.environ.get("SLURM_SUBMIT_HOST", host)
    jump = f" -J {user}{login}" if login != host else ""
    return f"ssh -N -L {port}:127.0.0.1:{port}{jump} {user}{host}"


@dataclass(frozen=True)
class _Picture:
    version: str = ""
    drawn_at: float = 0.0
    png: bytes | None = None
    caption: str = ""
    failures: list[dict[str, Any]] = field(default_factory=list)


class _Board:
    """The sweeps' states with their latest pictures, which one thread redraws at leisure."""

    def __init__(self, states: Callable[[], list[SweepState]]) -> None:
        self._states = states
        self.pictures: dict[str, _Picture] = {}
        self._drawing = threading.Lock()
        self._rested_at = 0.0

    def listing(self) -> list[dict[str, Any]]:
        states = self._states()
        known = self.pictures
        self.pictures = {s.ticket: known.get(s.ticket, _Picture()) for s in states[:MAX_PICTURES]}
        stale = [
            state
            for state in states[:MAX_PICTURES]
            if state.total and self.pictures[state.ticket].version != _version(state)
        ]
        if stale and time.monotonic() >= self._rested_at and self._drawing.acquire(blocking=False):
            oldest = min(stale, key=lambda state: self.pictures[state.ticket].drawn_at)
            threading.Thread(target=self._redraw, args=(oldest,), daemon=True).start()
        return [self._describe(state) for state in states]

    def _describe(self, state: SweepState) -> dict[str, Any]:
        picture = self.pictures.get(state.ticket, _Picture())
        return dataclasses.asdict(state) | {
            "diagram": picture.png and f"sweeps/{state.ticket}.png?{picture.version}",
            "caption": picture.caption,
            "failures": picture.failures,
        }

    def _redraw(self, state: SweepState) -> None:
        try:
            from transect import sweeps
            from transect.deploy.dashboard.diagram import draw

            started = time.thread_time()
            picture = _Picture(_version(state), time.monotonic())
            try:
                ds = sweeps.open(state.store)
                failures = json.loads(ds.attrs.get("failures", "[]"))[:5]
                png, caption = draw(ds)
                picture = dataclasses.replace(picture, png=png, caption=caption, failures=failures)
            except (InputError, OSError) as error:
                picture = dataclasses.replace(picture, caption=f"No diagram. {error}")
            finally:
                self.pictures[state.ticket] = picture
                self._rested_at = time.monotonic() + _REST * (time.thread_time() - started)
        finally:
            self._drawing.release()


def _version(state: SweepState) -> str:
    return f"{state.total}-{state.done}-{state.failed}"


class _File(web.StaticFileHandler):
    def parse_url_path(self, url_path: str) -> str:
        return url_path or "sweeps.html"

    def set_extra_headers(self, path: str) -> None:
        self.set_header("Content-Security-Policy", "default-src 'self'")
        self.set_header("Cache-Control", "no-cache")


class _FromBoard(web.RequestHandler):
    def initialize(self, board: _Board) -> None:
        self.board = board


class _Listing(_FromBoard):
    def get(self) -> None:
        self.write({"sweeps": self.board.listing()})


class _Diagram(_FromBoard):
    def get(self, ticket: str) -> None:
        png = self.board.pictures.get(ticket, _Picture()).png
        if png is None:
            raise web.HTTPError(404)
        self.set_header("Content-Type", "image/png")
        self.write(png)
