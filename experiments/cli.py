"""The `doseplan` command. Nothing heavy is imported until a job runs, so that --help is quick."""

import contextlib
import io
import os
import re
import sys
from pathlib import Path

import hydra
from hydra.errors import HydraException
from omegaconf.errors import OmegaConfBaseException

from doseplan.errors import DoseplanError
from doseplan.experiments import launch
from doseplan.experiments.fingerprints import FREE_TO_CHANGE
from doseplan.experiments.overrides import in_quotes, inputs_hash, is_swept, job_name, key_of, quoted, value_of
from doseplan.experiments.workers import ONE_THREAD

_BAD_INPUT, _INTERRUPTED = 1, 130


def main() -> None:
    """Run the command line, and exit non-zero with a short message if anything is wrong."""
    # Hydra would print a traceback and exit; this makes it raise instead.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    for name, value in ONE_THREAD.items():
        os.environ.setdefault(name, value)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal that cannot show a region's name must not cost the verdict.
        sys.stdout.reconfigure(errors="replace")
    overrides = [quoted(word) for word in sys.argv[1:] if _is_override(word)]
    flags = [word for word in sys.argv[1:] if not _is_override(word)]
    try:
        _run_hydra(overrides + _folders(overrides), flags)
        launch.finish()
    except DoseplanError as error:
        _fail(str(error), _BAD_INPUT)
    except (HydraException, OmegaConfBaseException) as error:
        _fail(_shortened(str(error)), _BAD_INPUT)
    except OSError as error:
        _fail(f"{error.filename or 'a file'}: {error.strerror or error}", _BAD_INPUT)
    except KeyboardInterrupt:
        _fail("interrupted. Finished work is kept; run the same command again to go on", _INTERRUPTED)
    finally:
        launch.pending.clear()


def _is_override(word: str) -> bool:
    return not word.startswith("-") and ("=" in word or word.startswith("~"))


def _folders(overrides: list[str]) -> list[str]:
    """Default folders named by their settings, so that the same command finds its own work again."""
    given = {key_of(override): override for override in overrides}
    own = [override for key, override in given.items() if not key.startswith("hydra")]
    left_out = [key for key in FREE_TO_CHANGE if not (key in given and is_swept(given[key]))]
    if "study.path" in given:
        defaults = {"hydra.run.dir": str(Path(str(value_of(given["study.path"]))).expanduser() / launch.COLLECTED)}
    else:
        name = f"{job_name(own, left_out)}-{inputs_hash(own)}"
        defaults = {"hydra.run.dir": f"outputs/{name}", "hydra.sweep.dir": f"multirun/{name}"}
    added = [f"{key}={in_quotes(value)}" for key, value in defaults.items() if key not in given]
    return [*added, f"hydra.job.config.override_dirname.exclude_keys=[{','.join(left_out)}]"]


def _run_hydra(overrides: list[str], flags: list[str]) -> None:
    application = hydra.main(config_path="pkg://doseplan.conf", config_name="config", version_base="1.3")(launch.job)
    while True:
        sys.argv = ["doseplan", *overrides, *flags]
        try:
            application()
            return
        except HydraException as error:
            # A key that the config files do not list is added, and doseplan's own checks then accept or explain it.
            refused = re.match(r"Could not override '([\w.]+)'\.\s+To append", str(error))
            keys = [override.partition("=")[0] for override in overrides]
            if not refused or refused[1] not in keys or refused[1].startswith("hydra"):
                raise
            position = keys.index(refused[1])
            overrides[position] = "++" + overrides[position]


def _shortened(message: str) -> str:
    message = re.split(r"Config search path:|See https?://|\s+full_key:", message)[0]
    return re.sub(r"\n\t", " ", re.sub(r"\n+", "\n", message)).strip()


def _fail(message: str, status: int) -> None:
    with contextlib.suppress(OSError):
        print(f"doseplan: {message}", file=sys.stderr)
    sys.exit(status)
