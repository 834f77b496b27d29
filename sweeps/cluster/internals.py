"""All that we use of Dask beyond its documented interface."""

import asyncio
import contextlib
import functools
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import dask
import distributed
from distributed import Scheduler, Status, Worker
from tornado import web
from tornado.ioloop import IOLoop

from transect.kernels.errors import InputError
from transect.sweeps.cluster.quiet import FEW_WAKE_UPS, HEARTBEATS_PER_SECOND

try:
    from distributed.comm import connect
    from distributed.core import send_recv
    from distributed.utils import LoopRunner, get_ip, sync

    _OVERRIDDEN = Scheduler.is_rootish, Scheduler.start_http_server, Worker.start_http_server
except (ImportError, AttributeError) as error:
    raise InputError(
        f"transect cannot start a cluster with Dask {distributed.__version__} ({error}). Update "
        "transect, install the Dask of its constraints.txt, or use a cluster of your own."
    ) from None


@contextlib.contextmanager
def background_loop() -> Iterator[tuple[IOLoop, Callable[..., Any]]]:
    """An event loop on a thread, and a function that runs a coroutine function on it."""
    runner = LoopRunner()
    runner.start()
    try:
        yield runner.loop, functools.partial(sync, runner.loop)
    finally:
        runner.stop()


async def open_line(address: str, security: Any, seconds: float) -> Any:
    """A connection to a scheduler, for `ask`. It has a `close`."""
    return await connect(address, timeout=seconds, **security.get_connection_args("client"))


async def ask(line: Any, verb: str, **arguments: Any) -> Any:
    """Call what `SweepScheduler.answer` has set up."""
    return await send_recv(line, op=verb, **arguments)


def address_towards(host: str) -> str:
    """This machine's address on the route to another."""
    return get_ip(host)


class SweepScheduler(Scheduler):
    """Gives a worker one task at a time, and serves a dashboard that can only be read."""

    def __init__(self, **options: Any) -> None:
        self._own_pages: list[str] = []
        with dask.config.set(FEW_WAKE_UPS | {"distributed.scheduler.work-stealing": False}):
            super().__init__(dashboard=False, allowed_failures=0, **options)
        self.WORKER_SATURATION = 1.0
        # A model that holds the GIL, or a sleeping laptop, is silent but well. TCP notices deaths.
        self.periodic_callbacks.pop("worker-ttl", None)

    def answer(self, verb: str, handler: Callable[..., Any]) -> None:
        self.handlers[verb] = handler

    def add_page(self, name: str, routes: list[Any]) -> None:
        self._own_pages.append(name)
        self.http_application.applications.insert(0, web.Application(routes))

    def heartbeat_worker(self, **news: Any) -> Any:
        """At Dask's pace, the heartbeats of thousands of workers would take half a core."""
        answer = super().heartbeat_worker(**news)
        if "heartbeat-interval" in answer:
            slowest = len(self.workers) / HEARTBEATS_PER_SECOND
            answer["heartbeat-interval"] = max(answer["heartbeat-interval"], slowest)
        return answer

    def worker_send(self, worker: str, message: dict[str, Any]) -> None:
        """Our workers never talk to each other. Telling each of every loss would take minutes."""
        if message["op"] != "remove-worker":
            super().worker_send(worker, message)

    def is_rootish(self, ts: Any) -> bool:
        """Keep every task in the one central queue until a worker is free.

        Sweeps then take turns, a worker that joins late has work at once, and a crash is
        blamed on the running task alone.
        """
        restricted = ts.resource_restrictions or ts.worker_restrictions or ts.host_restrictions
        return not (ts.dependencies or restricted)

    def start_http_server(self, routes: list[Any], *args: Any, **kwargs: Any) -> None:
        routes = [route for route in routes if not route[0].startswith("/proxy")]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Port .* is already in use")
            super().start_http_server(routes, *args, **kwargs)
        self.http_application.add_application(_DaskPages(self))


class _DaskPages:
    """Dask's Bokeh pages, loaded at the first visit: importing them takes half a second."""

    def __init__(self, scheduler: SweepScheduler) -> None:
        self._scheduler = scheduler

    @functools.cached_property
    def _pages(self) -> Any:
        from distributed.dashboard.core import BokehApplication
        from distributed.dashboard.scheduler import applications, template_variables

        # A visit to the hardware page would run benchmarks on every worker.
        shown = {path: page for path, page in applications.items() if path != "/hardware"}
        menus = dict(template_variables(self._scheduler))
        menus["pages"] = self._scheduler._own_pages + menus["pages"]
        menus["plots"] = [plot for plot in menus["plots"] if plot["url"] != "hardware"]
        pages = BokehApplication(shown, self._scheduler, template_variables=menus)
        pages.initialize(IOLoop.current())
        pages.add_handlers(
            ".*", [("/", web.RedirectHandler, {"url": "status", "permanent": False})]
        )
        pages.start()
        server: Any = self._scheduler.http_application
        server.applications[server.applications.index(self)] = pages
        return pages

    def find_handler(self, request: Any, **kwargs: Any) -> Any:
        try:
            return self._pages.find_handler(request, **kwargs)
        except (ImportError, AttributeError, TypeError):  # the Sweeps page does without them
            return None


class SweepWorker(Worker):
    end: Callable[[], NoReturn] | None = None
    """Once it has joined, how to end its process."""

    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        """Open no port but the one behind TLS."""

    async def close(self, *args: Any, **kwargs: Any) -> Any:
        # Dask would wait for the running task, which would go on writing with nobody in charge.
        if self.end:
            self.end()
        return await super().close(*args, **kwargs)

    @property
    def runs_a_cancelled_task(self) -> bool:
        return any(task.state == "cancelled" for task in self.state.executing)

    async def leave(self) -> None:
        """Let the task hand in its receipt, then say that this is no crash."""
        self.status = Status.paused
        while self.state.executing or self.data:
            await asyncio.sleep(0.02)
        stimulus = f"terminated-{time.time()}"
        await self.scheduler.unregister(address=self.address, expected=True, stimulus_id=stimulus)
