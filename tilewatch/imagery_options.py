"""The flags that describe imagery, shared by every command that reads it."""

import functools
from collections.abc import Callable
from typing import Any

import click


def _numbers(_: click.Context, __: click.Parameter, text: str | None) -> float | tuple[float, ...] | None:
    if text is None:
        return None
    parts = text.replace("\u2212", "-").split(",")
    try:
        numbers = tuple(_number(part) for part in parts)
    except (ValueError, ZeroDivisionError):
        raise click.BadParameter(
            f"{text!r} is not a number. Give one such as 0.0001 or 1/255, or one a band, with commas."
        ) from None
    return numbers[0] if len(numbers) == 1 else numbers


def _number(text: str) -> float:
    numerator, slash, denominator = text.partition("/")
    return float(numerator) / float(denominator) if slash else float(text)


def _nodata(_: click.Context, __: click.Parameter, text: str | None) -> float | str | None:
    if text is None:
        return None
    try:
        return "none" if text.lower() == "none" else float(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a value. Give a number, nan or none.") from None


_OPTIONS: dict[str, dict[str, Any]] = {
    "bands": {
        "metavar": "NAMES",
        "help": "The file's bands in order, such as B2,B3,B4,B8 or red,green,blue; - skips one.",
    },
    "scale": {"metavar": "NUMBER", "callback": _numbers, "help": "Reflectance of one count, such as 0.0001."},
    "offset": {
        "metavar": "NUMBER",
        "callback": _numbers,
        "help": "Offset to add, in reflectance (-0.1) or in counts (-1000). 0 overrides wrong metadata.",
    },
    "nodata": {"metavar": "VALUE", "callback": _nodata, "help": "The value that means no data, or none."},
    "level": {
        "type": click.Choice(["toa", "surface"], case_sensitive=False),
        "help": "Reflectance at the top of the atmosphere (L1C) or at the surface (L2A).",
    },
    "axes": {"type": click.Choice(["bands-first", "bands-last"]), "help": "Axis order of a .npy file."},
    "sensor": {
        "metavar": "NAME|FILE",
        "help": "Whose band numbers these are (sentinel2, landsat8, ...), or a TOML file of these flags.",
    },
}


def imagery_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the imagery flags to a command, which receives them as `read_options`."""

    @functools.wraps(command)
    def with_read_options(*arguments: Any, **options: Any) -> Any:
        from ground.imagery import ReadOptions

        flags = {name: options.pop(name) for name in _OPTIONS}
        if flags["sensor"] is None and options.get("state") and options.get("frames"):
            # A sensor file that came by command describes the camera's frames, and not an archive's.
            from onboard.state.state import commanded_sensor_file

            commanded = commanded_sensor_file(options["state"])
            flags["sensor"] = commanded and str(commanded)
        return command(*arguments, read_options=ReadOptions(**flags).with_sensor_file(), **options)

    for name, settings in reversed(_OPTIONS.items()):
        with_read_options = click.option(f"--{name}", **settings)(with_read_options)
    return with_read_options
