"""The page's addresses. The server draws every page from the folder, so a reload or a second tab loses nothing."""

import contextlib
import inspect
import json
import logging
import tempfile
import threading
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Any

import jinja2
import uvicorn
from babel import Locale, negotiate_locale
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from doseplan import messages
from doseplan.errors import DoseplanError, InputError
from doseplan.experiments.app import charts, fields, files
from doseplan.experiments.app.actions import FROM_ANY_TAB, WHILE_RUNNING, Actions
from doseplan.experiments.app.outbreak import TAKEN_SUFFIXES, Outbreak, outbreaks_in
from doseplan.experiments.app.runs import finished_runs
from doseplan.experiments.app.view import STEPS, Session, View
from doseplan.experiments.live.serving import guarded_server
from doseplan.experiments.report.wording import saved
from doseplan.experiments.store.folder import REQUEST_FILES
from doseplan.inputs.tables.terms import term
from doseplan.inputs.text import MOST_BYTES
from doseplan.messages import ENGLISH, in_language, languages, say

_HERE = Path(__file__).parent
_MOST_FORM_BYTES = 100_000
_DOWNLOADS = (*REQUEST_FILES, "report.html", "campaigns.csv")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(_HERE / "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals |= {
    **{name: getattr(messages, name) for name in ("say", "plural", "local", "language", "translation_notice")},
    **{"term": term, "saved": saved, "charts": charts, "fields": fields, "kind_names": files.KIND_NAMES},
    **{"suffixes": ",".join(TAKEN_SUFFIXES), "most_bytes": MOST_BYTES},
    "languages": {code: str(Locale.parse(code).get_display_name()).capitalize() for code in languages()},
}


class _OutdatedError(InputError):
    """A form was drawn from files that have changed since."""


class _Page:
    """Answers the requests for one folder."""

    def __init__(self, session: Session) -> None:
        self._session = session
        # Changes come one at a time, and the models' caches are not shared between threads.
        self._lock = threading.Lock()
        self.server: uvicorn.Server | None = None

    def _language(self, request: Request) -> str:
        """Return the language that was chosen, or else the browser's."""
        with contextlib.suppress(InputError):
            if (code := Outbreak(self._session.home).notebook.get("language")) in languages():
                return str(code)
        wanted = [each.strip()[:2] for each in request.headers.get("accept-language", "").split(",")]
        return negotiate_locale(wanted, languages()) or ENGLISH

    def _view(self, request: Request) -> View:
        outbreak = outbreaks_in(self._session.home).get(request.query_params.get("outbreak", ""))
        if outbreak is None or (step := request.path_params.get("step", STEPS[0])) not in STEPS:
            raise HTTPException(404)
        return View(self._session, outbreak, step)

    def _drawn(self, request: Request, view: View, problem: str = "", status: int = 200) -> Response:
        with in_language(self._language(request)):
            try:
                name = "unreadable" if view.unreadable else view.step
                text = _TEMPLATES.get_template(f"{name}.html").render(view=view, problem=problem, fault=view.unreadable)
            except Exception as error:
                text = _TEMPLATES.get_template("unreadable.html").render(view=view, problem="", fault=_worded(error))
        # A reading may write aliases.csv, so the revision is known only now.
        text = text.replace("data-revision", f'data-revision="{view.outbreak.revision}"', 1)
        return HTMLResponse(text, status, _HEADERS)

    def show(self, request: Request) -> Response:
        with self._lock:
            return self._drawn(request, self._view(request))

    def _changing(self, request: Request, change: Callable[[View], View]) -> Response:
        """Make a change, and return the page as it then is, with the reason if the change was refused."""
        view = self._view(request)
        with self._lock:
            try:
                with in_language(self._language(request)):
                    view = change(view)
            except Exception as error:
                with in_language(self._language(request)):
                    status = 409 if isinstance(error, _OutdatedError) else 422
                    return self._drawn(request, self._view(request), _worded(error), status)
            return self._drawn(request, view)

    def _refuse_while_running(self, outbreak: Outbreak | None) -> None:
        if (job := self._session.running) and outbreak in (None, job.outbreak):
            raise InputError(say("A run is under way. Wait for it, or cancel it, and then try again."))

    async def act(self, request: Request) -> Response:
        body = b""
        async for piece in request.stream():
            if len(body := body + piece) > _MOST_FORM_BYTES:
                raise HTTPException(413)
        try:
            form = {str(key): str(value) for key, value in json.loads(body).items()}
            name, revision = form.pop("action"), form.pop("revision", "")
            action = {key: each for key, each in vars(Actions).items() if not key.startswith("_")}[name]
            inspect.signature(action).bind(None, **form)
        except (ValueError, AttributeError, KeyError, TypeError):
            raise HTTPException(400) from None

        def change(view: View) -> View:
            if name not in FROM_ANY_TAB and revision != view.outbreak.revision:
                raise _OutdatedError(
                    say("The folder was changed elsewhere, perhaps in another tab. Please look, and try again.")
                )
            if name not in WHILE_RUNNING:
                self._refuse_while_running(None if name in ("run", "request_own") else view.outbreak)
            action(actions := Actions(self._session, view.outbreak, view.step), **form)
            return View(self._session, actions.outbreak, actions.step)

        return await run_in_threadpool(self._changing, request, change)

    async def upload(self, request: Request) -> Response:
        folder, declared = self._view(request).outbreak.path, request.headers.get("content-length", "")
        if declared.isdecimal() and int(declared) > MOST_BYTES:
            raise HTTPException(413)
        with tempfile.TemporaryDirectory(prefix=".upload-", dir=folder) as scratch:
            with (upload := Path(scratch) / "file").open("wb") as file:
                async for piece in request.stream():
                    if file.tell() + len(piece) > MOST_BYTES:
                        raise HTTPException(413)
                    file.write(piece)

            def change(view: View) -> View:
                self._refuse_while_running(view.outbreak)
                files.take_in(view.outbreak, upload, files.checked_file_name(request.query_params.get("name", "")))
                return view

            return await run_in_threadpool(self._changing, request, change)

    def progress(self, request: Request) -> Response:
        """Say how far the run is. This never waits for other work."""
        if not (job := self._session.running):
            return JSONResponse(None, headers=_HEADERS)
        with in_language(self._language(request)):
            news, time = job.news, f"{job.seconds // 60}:{job.seconds % 60:02}"
            text = say("Working ({time})", time=time)
            if is_counted := bool(news.get("stage")) and news["done"] < news["total"]:
                text = say("{stage}: {done:,} of {total:,} ({time})", time=time, **news)
        return JSONResponse(
            {"text": text, "share": news["done"] / news["total"] if is_counted else None}, headers=_HEADERS
        )

    def prepare(self, request: Request) -> Response:
        """Get ready to price changes, while the user reads the advice."""
        view = self._view(request)
        with self._lock, contextlib.suppress(DoseplanError):
            view.pricer.prepare()
        return Response(status_code=204)

    def download(self, request: Request) -> Response:
        outbreak, name = self._view(request).outbreak, request.path_params["name"]
        folders = {Path(each.folder).name: each.folder for each in finished_runs(outbreak)}
        folder = folders.get(request.path_params["run"])
        if not (folder and name in _DOWNLOADS and (file := outbreak.path / folder / name).is_file()):
            raise HTTPException(404)
        return FileResponse(file, filename=name, headers=_HEADERS)

    def quit(self, request: Request) -> Response:
        assert self.server is not None
        self.server.should_exit = True
        with in_language(self._language(request)):
            return PlainTextResponse(say("doseplan has stopped, and your work is kept. You can close this tab."))


def _worded(error: Exception) -> str:
    """Return an error for the page. One that is no fault of the user's is also logged."""
    if isinstance(error, DoseplanError):
        return str(error)
    logging.getLogger(__name__).error("The page met an error", exc_info=error)
    return say("That could not be done, and your files are kept. The cause was: {error}", error=repr(error))


def server_for(home: Path, settings: dict[str, str]) -> uvicorn.Server:
    """Return the server of the page for a folder. `settings` are keys of the command that every run is given."""
    page = _Page(session := Session(home, settings))
    if "language" in settings:
        session.speak(settings["language"])

    @contextlib.asynccontextmanager
    async def lifespan(_: Any) -> AsyncIterator[None]:
        yield
        if session.job:
            session.job.cancel()

    routes = [
        Mount("/static", StaticFiles(directory=_HERE / "static", follow_symlink=True)),
        Route("/progress", page.progress),
        Route("/prepare", page.prepare, methods=["POST"]),
        Route("/upload", page.upload, methods=["PUT"]),
        Route("/quit", page.quit, methods=["POST"]),
        Route("/download/{run}/{name}", page.download),
        Route("/", page.show),
        Route("/{step}", page.show),
        Route("/{step}", page.act, methods=["POST"]),
    ]
    page.server = guarded_server(Starlette(routes=routes, lifespan=lifespan))
    return page.server
