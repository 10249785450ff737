"""The `doseplan-app` command. Its server listens only on this computer, and fetches nothing from the internet."""

import argparse
import contextlib
from pathlib import Path

from filelock import FileLock, Timeout

from doseplan.errors import InputError
from doseplan.experiments.app.launcher import write_launcher
from doseplan.experiments.cli.command import as_command
from doseplan.experiments.live import serving
from doseplan.experiments.store.fingerprints import FREE_TO_CHANGE

_PORT = 8766
_LOCK, _ADDRESS = ".doseplan-app.lock", ".doseplan-app.address"


def main() -> None:
    """Serve the page until its Quit button or Ctrl+C, or write its launcher."""
    parser = argparse.ArgumentParser(prog="doseplan-app", description="From your files to a request for vaccine.")
    parser.add_argument("folder", nargs="?", metavar="FOLDER", help="where all is kept; by default ~/doseplan-files")
    parser.add_argument("keys", nargs="*", metavar="KEY=VALUE", help="language=fr, replicates= or workers=")
    serving.add_server_flags(parser, _PORT)
    parser.add_argument("--launcher", action="store_true", help="write a file that starts the page by a double click")
    arguments = parser.parse_intermixed_args()
    named, keys = arguments.folder, arguments.keys
    if named and "=" in named and not Path(named).exists():
        named, keys = None, [named, *keys]
    with as_command(), contextlib.suppress(KeyboardInterrupt):
        settings = _settings(keys)
        (folder := Path(named or "~/doseplan-files").expanduser().absolute()).mkdir(parents=True, exist_ok=True)
        if arguments.launcher:
            print(f"Double-click {write_launcher(folder, keys)} to start the page. You can move it to your desktop.")
            return
        try:
            lock = FileLock(folder / _LOCK).acquire(timeout=0)
        except Timeout:
            # A second double click shows the page that is already running.
            serving.announce("The page", (folder / _ADDRESS).read_text("utf-8"), not arguments.no_browser).join()
            return
        with lock, serving.listener_on(arguments.port, _PORT) as listener:
            address = serving.address_of(listener)
            (folder / _ADDRESS).write_text(address, "utf-8")
            serving.announce("The page", address, not arguments.no_browser)
            from doseplan.experiments.app.server import server_for

            server_for(folder, settings).run([listener])


def _settings(keys: list[str]) -> dict[str, str]:
    """Return the keys that every run is to have, once they are checked."""
    from doseplan.experiments.run.settings import Setup

    settings = {key: value for key, _, value in (each.partition("=") for each in keys)}
    if others := [key for key in settings if key not in FREE_TO_CHANGE]:
        raise InputError(f"{others[0]}: is set on the page or in scenario.yaml; give only {', '.join(FREE_TO_CHANGE)}")
    Setup.parse(settings)
    return settings
