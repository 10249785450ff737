"""The `doseplan-live` command. Its server listens only on this machine, and fetches nothing from the internet."""

import argparse
import contextlib
import os
import socket
import warnings
from importlib import metadata
from pathlib import Path

from doseplan.errors import InputError
from doseplan.experiments.cli.command import as_command, composed
from doseplan.experiments.live import serving
from doseplan.experiments.store.overrides import is_swept, key_of, quoted

_PORT = 8765
_PACKAGES = ("solara", "solara-assets")
_SOLARA_SETTINGS = {
    "SOLARA_APP": "doseplan.experiments.live.page",
    "SOLARA_TELEMETRY_MIXPANEL_ENABLE": "false",
    "SOLARA_TELEMETRY_SERVER_USER_ID": "none",
    # In any other mode the page loads a check from solara.dev.
    "SOLARA_MODE": "production",
    "SOLARA_ASSETS_PROXY": "true",
    "SOLARA_THEME_SHOW_BANNER": "false",
    "SOLARA_THEME_LOADER": "plain",
    "SOLARA_KERNEL_CULL_TIMEOUT": "1h",
}


def main() -> None:
    """Serve the page until Ctrl+C."""
    parser = argparse.ArgumentParser(
        prog="doseplan-live", description="Watch two policies side by side, on the same luck, in your browser."
    )
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="as for doseplan; see doseplan --help")
    serving.add_server_flags(parser, _PORT)
    arguments = parser.parse_intermixed_args()
    with as_command(), contextlib.suppress(KeyboardInterrupt):
        _require_extra()
        with serving.listener_on(arguments.port, _PORT) as listener:
            _prepare([quoted(word) for word in arguments.overrides])
            _serve(listener, open_browser=not arguments.no_browser)


def _require_extra() -> None:
    try:
        for name in _PACKAGES:
            metadata.version(name)
    except metadata.PackageNotFoundError:
        raise InputError(
            "the live view needs the extra 'live'. In doseplan's folder, use `uv run --extra live doseplan-live`, "
            "or install it with `pip install '.[live]'`"
        ) from None


def _prepare(overrides: list[str]) -> None:
    """Set up the experiment and run it, so that bad input or a failed solve is reported in the terminal."""
    from doseplan.experiments.cli.config import Request, experiment_of
    from doseplan.experiments.live.experiment import LiveExperiment
    from doseplan.experiments.live.side_by_side import SideBySide, side_by_side

    if swept := [override for override in overrides if is_swept(override)]:
        raise InputError(f"{key_of(swept[0])}: the live view takes one value, not a sweep")
    live = LiveExperiment(experiment_of(Request(composed(overrides), overrides, Path())))
    SideBySide.opening = side_by_side(live, {})


def _serve(listener: socket.socket, open_browser: bool) -> None:
    # Solara reads its settings when it is imported, so they must be set first.
    os.environ.update(_SOLARA_SETTINGS)
    # Solara's warnings are about serving through a proxy, and a user cannot act on them.
    warnings.filterwarnings("ignore", category=UserWarning, module=r"solara\.")
    from solara.server import settings, starlette
    from solara.server.cdn_helper import cdn_url_path
    from starlette.routing import Mount
    from starlette.staticfiles import StaticFiles

    # Serve scripts only from disk. Solara's own route would download any file that solara-assets lacks.
    starlette.app.routes.insert(0, Mount(f"/{cdn_url_path}", StaticFiles(directory=settings.assets.proxy_cache_dir)))
    serving.announce("The live view", serving.address_of(listener), open_browser)
    serving.guarded_server(starlette.app).run([listener])
