"""`tilewatch serve`."""

import signal
import time
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from onboard.pipeline.budget import parse_bytes
from tilewatch import options
from tilewatch.command_options import FILE, read_key

if TYPE_CHECKING:
    from onboard.camera import Camera

_POLL_S = 0.05


@lru_cache(maxsize=1)
def _camera_in(path: Path, *version: int) -> "Camera":
    from onboard.camera import read_camera

    return read_camera(path)


def _read_camera(path: Path) -> "Camera":
    """Parsed again only when the file has been replaced."""
    seen = path.stat() if path.exists() else None
    return _camera_in(path, *(seen.st_ino, seen.st_mtime_ns) if seen else ())


@click.command(
    epilog=options.example(
        "tilewatch serve spool --state state",
        "tilewatch serve spool --state state --key mission.key --keypoints world.keys --threads 2",
    )
)
@click.argument("spool", type=click.Path(file_okay=False, path_type=Path))
@options.state_option
@click.option(
    "--key", "keys", multiple=True, type=FILE, help="The key that commands are signed with; may be repeated."
)
@click.option(
    "--sensor", type=FILE, help="The camera's figures for raw frames, until a command sends others."
)
@options.hazard_option
@options.clouds_option
@click.option("--keypoints", metavar="DB", help="Correct each frame's rough position with this database.")
@options.search_options
@options.bundle_option
@options.backend_option
@options.provider_option
@options.threads_option
@click.option("--memory-size", metavar="SIZE", help="Limit of the memory.  [default: the state's, or 256MiB]")
@click.option("--queue-size", metavar="SIZE", help="Limit of the queue.  [default: the state's, or 256MiB]")
@click.option("--until-empty", is_flag=True, help="End when no job is waiting.")
def command(
    spool: Path,
    keys: tuple[Path, ...],
    sensor: Path | None,
    memory_size: str | None,
    queue_size: str | None,
    until_empty: bool,
    **settings: Any,
) -> None:
    """Keep a runtime warm, and take frames, commands and contact requests from a folder.

    Flight software renames a job into SPOOL/in, and finds its result in SPOOL/out. On SIGTERM the job under
    way is finished first. After a kill, each job is still done exactly once.
    """
    signals: list[int] = []
    handlers = {
        each: signal.signal(each, lambda number, _: signals.append(number))
        for each in (signal.SIGTERM, signal.SIGINT)
    }
    try:
        from onboard import Runtime
        from onboard.spool.server import Server
        from onboard.state.outer_files import SENSOR_FILE_NAME

        for name, size in (("memory_bytes", memory_size), ("queue_bytes", queue_size)):
            settings[name] = None if size is None else parse_bytes(size)
        secrets, commanded = [read_key(path) for path in keys], settings["state"] / SENSOR_FILE_NAME
        if sensor is not None:
            _read_camera(sensor)
        with Runtime.open(**settings) as runtime:
            server = Server(
                runtime,
                spool,
                secrets,
                lambda: _read_camera(commanded if commanded.exists() else sensor or commanded),
            )
            click.echo(f"Serving {spool}.")
            while not signals:
                if (line := server.serve_one()) is not None:
                    click.echo(line)
                elif until_empty:
                    break
                else:
                    time.sleep(_POLL_S)
    finally:
        for each, handler in handlers.items():
            signal.signal(each, handler)
