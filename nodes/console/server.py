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

from blockpost.nodes.console.bench_view import bench_view
from blockpost.nodes.console.door import Door
from blockpost.nodes.console.railway import describe_railway
from blockpost.nodes.console.source import Source
from blockpost.nodes.console.view import View, Viewer, changes, open_forecasts
from blockpost.nodes.documents.graph_picture import Conflict, Sheet, draw_sheet
from blockpost.nodes.documents.threads import Weaver
from blockpost.nodes.runtime.controls import Request
from blockpost.nodes.wiring import area_tables
from blockpost.topology.clock import MINUTE_MS, format_time
from blockpost.topology.native.tables import plain_words
from blockpost.topology.scenario import Scenario
from blockpost.topology.unrolling import graph_lines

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


class _Look(Struct):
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


def serve(door: Door, scenario: Scenario, source: Source, stop: Event) -> None:
    """Until `stop` is set."""
    asyncio.run(_Console(door, scenario, source).run(stop))


class _Console:
    def __init__(self, door: Door, scenario: Scenario, source: Source) -> None:
        self._door, self._scenario, self._source = door, scenario, source
        lines = graph_lines(scenario)
        self._weavers = [Weaver(scenario, line) for line in lines]
        self._viewer, self._tables = Viewer(scenario), area_tables(scenario.layout)
        self._railway = msgspec.json.encode(describe_railway(scenario, lines) | {"span_ms": source.span_ms})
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
        await web.SockSite(runner, self._door.socket).start()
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
        door, cookie = self._door, f"blockpost-{self._door.port}"
        if objection := door.objection(request.headers.get("Host", ""), request.headers.get("Origin")):
            raise web.HTTPForbidden(text=objection)
        if door.token and request.path == "/" and door.admits(request.query.get("token")):
            response: web.StreamResponse = await self._file(request)
            response.set_cookie(cookie, door.token, httponly=True, samesite="Strict")
        elif door.admits(request.cookies.get(cookie)):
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
                look = msgspec.json.decode(message.data, type=_Look)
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
        if wanted.line >= len(self._weavers):
            raise web.HTTPNotFound
        weaver, (picture, now_ms, *_) = self._weavers[wanted.line], self._source.moment(wanted.at_ms)
        third_ms = wanted.minutes * MINUTE_MS // 3
        span_ms = (now_ms - 2 * third_ms, now_ms + third_ms)
        sheet = Sheet(
            weaver.line, weaver.spacing, self._scenario.layout.stations, *span_ms, wanted.width, wanted.height, now_ms
        )
        timings = [row for row in picture.recent["timings"] if row[0] <= now_ms]
        present = {row[2] for row in picture.standing["display"].values()}
        actual = weaver.actual(picture.recent["steps"], timings, present, now_ms)
        forecast = weaver.forecast(now_ms, open_forecasts(picture, now_ms), actual)
        conflicts = [
            Conflict(at_ms, section, f"{first} and {second} both want {section} at {format_time(at_ms)}")
            for _, _, first, second, section, at_ms, *_ in picture.standing["conflicts"].values()
        ]
        return web.json_response({"svg": draw_sheet(sheet, weaver.planned + actual + forecast, conflicts)})

    async def _keypad(self, request: web.Request) -> web.Response:
        return await _answer(self._source.type_line((await _read(request, _Line)).text))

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
