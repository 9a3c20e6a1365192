"""What can be checked of a sensor file with the flight packages alone. `uplink` has checked all of it."""

from onboard.camera.sensor_table import camera_of, parse_tables
from onboard.errors import InputError

MAX_SENSOR_FILE_BYTES = 4 << 20
_NAME, _NUMBER = "the sensor file", (int, float)
KEY_TYPES: dict[str, tuple[type, ...]] = {
    "version": (int,),
    "bands": (list,),
    "nodata": (*_NUMBER, str),
    **dict.fromkeys(("name", "level", "axes"), (str,)),
    **dict.fromkeys(("scale", "offset"), (*_NUMBER, list)),
    **dict.fromkeys(("raw", "camera"), (dict,)),
}


def check_sensor_file(content: bytes) -> None:
    """Raise an InputError for a file that is too large, no TOML, or has a wrong key or camera."""
    if len(content) > MAX_SENSOR_FILE_BYTES:
        raise InputError(f"{_NAME} has over {MAX_SENSOR_FILE_BYTES:,} bytes. Send a smaller one.")
    tables = parse_tables(content, _NAME)
    for key, value in tables.items():
        if type(value) not in KEY_TYPES.get(key, ()):
            raise InputError(f"{_NAME}: cannot have {key[:60]} = {str(value)[:60]}. Mend or remove that key.")
    if "camera" in tables:
        camera_of(tables["camera"], _NAME)
