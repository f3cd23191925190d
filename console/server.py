"""Serves the page. Its routes are internal, and change with the page.

A page asks for each view when it has drawn the last, and is sent what has changed since. So nothing ever
queues up for a slow browser: it only sees fewer moments.
"""

import asyncio
import logging
from collections.abc import Awaitable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from threading import Event
from typing import Annotated, TypeVar

import msgspec
from aiohttp import WSMsgType, web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler
from msgspec import Meta, Struct

from blockpost.analysis.reports.graph_marks import graph_marks
from blockpost.analysis.reports.graph_paths import GraphPathBuilder
from blockpost.analysis.reports.graph_picture import Conflict, Sheet, draw_sheet
from blockpost.analysis.reports.incidents import crossing_failures
from blockpost.console.access import AccessPolicy
from blockpost.console.bench_view import bench_view
from blockpost.console.railway import describe_railway
from blockpost.console.source import Source
from blockpost.console.view import View, Viewer, changes, open_forecasts
from blockpost.nodes.base.elements import area_tables
from blockpost.runtime.control.controls import Request
from blockpost.topology.formats.native.spelling import tidy
from blockpost.topology.formats.native.tables import plain_words
from blockpost.topology.model.graph_lines import graph_lines
from blockpost.topology.model.railway_time import MINUTE_MS, format_time
from blockpost.topology.model.scenario import Scenario

MOST_PAGES = 32
LARGEST_REQUEST_BYTES = 8192
PAGE_SILENT_FOR_S = 150  # a browser wakes a hidden page once a minute
_PAGE = Path(__file__).parent / "page"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}

T = TypeVar("T")


class _ViewRequest(Struct):
    at_ms: int | None = None
    bench: bool = False


class _Line(Struct):
    text: str


class _Graph(Struct):
    line: Annotated[int, Meta(ge=0)]
    minutes: Annotated[int, Meta(ge=3, le=240)]
    width: Annotated[int, Meta(ge=1, le=10_000)]
    height: Annotated[int, Meta(ge=1, le=10_000)]
    at_ms: int | None = None


def serve(access: AccessPolicy, scenario: Scenario, source: Source, stop: Event) -> None:
    """Until `stop` is set."""
    asyncio.run(_Console(access, scenario, source).run(stop))


class _Console:
    def __init__(self, access: AccessPolicy, scenario: Scenario, source: Source) -> None:
        self._access, self._scenario, self._source = access, scenario, source
        lines = graph_lines(scenario)
        self._builders = [GraphPathBuilder(scenario, line) for line in lines]
        self._viewer, self._tables = Viewer(scenario), area_tables(scenario.layout)
        recorded = {"span_ms": source.span_ms, "violation": source.violation}
        self._railway = msgspec.json.encode(describe_railway(scenario, lines) | recorded)
        self._edition = sha256(self._railway).hexdigest()  # a page that finds another one here loads itself afresh
        self._files = {path.name: path for path in _PAGE.iterdir() if path.suffix in _TYPES}
        self._pages: set[web.WebSocketResponse] = set()

    async def run(self, stop: Event) -> None:
        app = web.Application(middlewares=[self._guard], client_max_size=LARGEST_REQUEST_BYTES)
        app.router.add_get("/", self._file)
        app.router.add_get("/page/{name}", self._file)
        app.router.add_get("/railway", self._describe)
        app.router.add_get("/view", self._view)
        app.router.add_post("/graph", self._graph)
        app.router.add_post("/keypad", self._keypad)
        app.router.add_post("/bench", self._bench)
        quiet = logging.getLogger(__name__)  # a malformed request is answered, and needs no traceback
        quiet.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))
        runner = web.AppRunner(app, access_log=None, logger=quiet, shutdown_timeout=0.5)
        await runner.setup()
        await web.SockSite(runner, self._access.socket).start()
        following = asyncio.create_task(self._source.follow())
        while not stop.is_set() and not following.done():
            await asyncio.sleep(0.05)
        with suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(*(page.close(message=b"ended") for page in [*self._pages])), 1)
        await runner.cleanup()
        following.cancel()  # only now, since that closes the source
        with suppress(asyncio.CancelledError):
            await following

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        access, cookie = self._access, f"blockpost-{self._access.port}"
        if objection := access.objection(request.headers.get("Host", ""), request.headers.get("Origin")):
            raise web.HTTPForbidden(text=objection)
        if access.token and request.path == "/" and access.admits(request.query.get("token")):
            response: web.StreamResponse = await self._file(request)
            response.set_cookie(cookie, access.token, httponly=True, samesite="Strict")
        elif access.admits(request.cookies.get(cookie)):
            response = await handler(request)
        else:
            raise web.HTTPForbidden(text="This console needs its token. Open the address that it printed.")
        if not response.prepared:
            response.headers.update(_HEADERS)
        return response

    async def _file(self, request: web.Request) -> web.Response:
        if (path := self._files.get(request.match_info.get("name", "index.html"))) is None:
            raise web.HTTPNotFound
        return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8")

    async def _describe(self, _: web.Request) -> web.Response:
        return web.Response(body=self._railway, content_type="application/json", headers={"Edition": self._edition})

    async def _view(self, request: web.Request) -> web.WebSocketResponse:
        if len(self._pages) >= MOST_PAGES:
            raise web.HTTPServiceUnavailable(text=f"This console already serves {MOST_PAGES} pages.")
        page = web.WebSocketResponse(
            max_msg_size=LARGEST_REQUEST_BYTES, receive_timeout=PAGE_SILENT_FOR_S, compress=False
        )
        self._pages.add(page)
        shown: View = {}
        try:
            await page.prepare(request)
            while (message := await page.receive()).type is WSMsgType.TEXT:
                look = msgspec.json.decode(message.data, type=_ViewRequest)
                moment = self._source.moment(look.at_ms)
                view = self._viewer.view(moment)
                view["centre"]["edition"] = self._edition
                if look.bench and moment.bench:
                    view |= bench_view(moment.bench, self._tables)
                await asyncio.wait_for(
                    page.send_str(msgspec.json.encode(changes(shown, view)).decode()), PAGE_SILENT_FOR_S
                )
                shown = view
                await asyncio.sleep(0.02)  # a page that never waits must not keep the others waiting
        except (TimeoutError, ConnectionError, msgspec.DecodeError):
            pass
        finally:
            self._pages.discard(page)
        return page

    async def _graph(self, request: web.Request) -> web.Response:
        """Two thirds of it are the past."""
        wanted = await _read(request, _Graph)
        if wanted.line >= len(self._builders):
            raise web.HTTPNotFound
        builder, (snapshot, now_ms, *_) = self._builders[wanted.line], self._source.moment(wanted.at_ms)
        third_ms = wanted.minutes * MINUTE_MS // 3
        span_ms = (now_ms - 2 * third_ms, now_ms + third_ms)
        sheet = Sheet(
            builder.line, builder.spacing, self._scenario.layout.stations, *span_ms, wanted.width, wanted.height, now_ms
        )
        timings = [timing for timing in snapshot.timings if timing.at_ms <= now_ms]
        actual = builder.actual(snapshot.steps, timings, snapshot.berths(), now_ms)
        forecast = builder.forecast(now_ms, open_forecasts(snapshot, now_ms), actual)
        conflicts = [
            Conflict(
                c.expected_ms,
                c.section,
                f"{c.first} and {c.second} both want {c.section} at {format_time(c.expected_ms)}",
            )
            for c in snapshot.conflicts.values()
        ]
        failures = crossing_failures(snapshot.crossings.values())
        marks = graph_marks(self._scenario.layout, builder, snapshot.steps, timings, failures, now_ms)
        return web.json_response({"svg": draw_sheet(sheet, builder.planned + actual + forecast, conflicts, marks)})

    async def _keypad(self, request: web.Request) -> web.Response:
        line = tidy((await _read(request, _Line)).text)  # as the scenario's names have been
        return await _answer(self._source.type_line(line))

    async def _bench(self, request: web.Request) -> web.Response:
        return await _answer(self._source.ask_bench(await _read(request, Request)))  # type: ignore[arg-type]


async def _read(request: web.Request, kind: type[T]) -> T:
    if request.content_type != "application/json":  # which no other site's form can send
        raise web.HTTPUnsupportedMediaType
    try:
        return msgspec.json.decode(await request.read(), type=kind)
    except ConnectionError:
        raise web.HTTPBadRequest(text="the request was broken off") from None
    except (ValueError, RecursionError) as error:
        cause = plain_words(error) if isinstance(error, msgspec.ValidationError) else "this is not JSON"
        raise web.HTTPBadRequest(text=cause) from None


async def _answer(asking: Awaitable[str | None]) -> web.Response:
    try:
        refusal = await asking
    except TimeoutError:
        return web.json_response({"outcome": "unanswered", "reason": "it may yet be carried out"})
    return web.json_response({"outcome": "accepted"} if refusal is None else {"outcome": "refused", "reason": refusal})
