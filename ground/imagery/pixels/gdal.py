"""Pixels through GDAL: local files only, a bounded cache, and few files open at a time."""

import logging
import os
import re
import threading
import weakref
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader

from ground.imagery.limits import MAX_BLOCK_BYTES, check_size
from ground.imagery.pixels.block_cache import MAX_CACHE_BYTES, BlockCache
from ground.imagery.pixels.control import rough_position
from onboard.errors import InputError, ignoring
from onboard.frames.position import Position

# GDAL has drivers that call web services, so only these may open a file. VRT is vetted first.
FILE_DRIVERS = ("GTiff", "JP2OpenJPEG", "ENVI", "PNG", "JPEG", "BMP", "HFA")
MASK_INDEX = -1
_MIN_CACHE_BYTES = 16 * 2**20
_LARGE_BLOCK_PX = range(512, 2049)
_LARGE_FILE_PX = 2**22
_MAX_OPEN_FILES = 24
_CONVERT = "which is not read. Make a GeoTIFF of it with gdal_translate."
_OTHER_FORMATS = {
    rb"\x0e\x03\x13\x01": f"HDF4, {_CONVERT}",
    rb"SQLite format": f"a GeoPackage or another database, {_CONVERT}",
    rb"CDF|\x89HDF": "NetCDF or HDF5, which is read only when it is given on its own. Give its path.",
    rb"NITF|NSIF": f"NITF, {_CONVERT}",
    rb"RIFF....WEBP|GIF8|%PDF": f"WebP, GIF or PDF, {_CONVERT}",
    rb"GRIB|PCIDSK|msid|ncols": f"GRIB, PCIDSK, MrSID or an ASCII grid, {_CONVERT}",
    rb"PK\x03\x04": "a zip under another name. Rename it to end in .zip.",
    rb"version https://git-lfs": "a Git LFS pointer, not imagery. Fetch the file with `git lfs pull`.",
    rb"(?i)\s*<(?:!doctype )?html": "a web page, not imagery. Log in to the provider and download it again.",
    rb"\s*<": "XML, not imagery. Give the raster that it describes.",
}
_SETTINGS = {
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GDAL_VRT_ENABLE_PYTHON": "NO",
    # By default GDAL fills in what is missing from a cut-off JPEG or PNG.
    "GDAL_ERROR_ON_LIBJPEG_WARNING": "TRUE",
    "GDAL_PNG_WHOLE_IMAGE_OPTIM": "NO",
    "GDAL_NUM_THREADS": os.environ.get("GDAL_NUM_THREADS", "1"),
}

# A GDAL dataset serves one thread at a time, and the cache is one for the process.
_lock = threading.RLock()
_open_files: OrderedDict[int, DatasetReader] = OrderedDict()
if hasattr(os, "register_at_fork"):  # or parent and child would share each file's position
    os.register_at_fork(after_in_child=_open_files.clear)


@contextmanager
def gdal_session(cache_bytes: int = 0) -> Iterator[None]:
    """The settings under which files are opened and read. A session inside another keeps the outer cache."""
    with _lock:
        if rasterio.env.hasenv() and _SETTINGS.items() <= rasterio.env.getenv().items():
            yield
        else:
            cache_bytes = min(_MIN_CACHE_BYTES + cache_bytes, MAX_CACHE_BYTES)
            with rasterio.Env(GDAL_CACHEMAX=cache_bytes, **_SETTINGS):
                yield


@contextmanager
def _no_lost_tags() -> Iterator[None]:
    """A TIFF that is cut off in its tags opens without them, its scale or position too; GDAL only logs it."""
    losses: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if "IO error during reading of" in record.getMessage():
            losses.append("it ends within its tags")
        return True

    logger = logging.getLogger("rasterio._env")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if losses:
        raise RasterioError(losses[0])


def _close(key: int) -> None:
    # Only the reference is dropped: this runs from the garbage collector, at any time.
    _open_files.pop(key, None)


class GdalSource:
    """One raster file. It is opened again when it was closed to make room for others."""

    def __init__(self, address: str, name: str, drivers: Sequence[str] = FILE_DRIVERS) -> None:
        self.name, self._address, self._drivers = name, address, list(drivers)
        self._blocks: BlockCache | None = None
        self.block_row_bytes = 0
        weakref.finalize(self, _close, id(self))
        with self.opened() as dataset:
            check_size(name, dataset.count, dataset.height, dataset.width)
            if any(dtype.startswith("complex") for dtype in dataset.dtypes):
                raise InputError(f"{name}: holds complex numbers, as radar does. Give optical imagery.")
            self.shape: tuple[int, int] = dataset.shape
            self.dtype: np.dtype[Any] = np.result_type(*dataset.dtypes)
            exact = _position(dataset, name)
            self.position = exact or rough_position(dataset)
            self.is_rough = self.position is not exact
            block_rows, block_columns = dataset.block_shapes[0]
            pixel_bytes = dataset.count * self.dtype.itemsize
            if dataset.count == 1 and block_rows in _LARGE_BLOCK_PX and block_columns in _LARGE_BLOCK_PX:
                self._blocks = BlockCache(self.shape, (block_rows, block_columns), self.dtype)
            elif not _is_cheap_to_read_again(dataset, address):  # a window may straddle two rows of blocks
                self.block_row_bytes = max(2 * block_rows, 512) * dataset.width * pixel_bytes
        if block_rows * block_columns * pixel_bytes > MAX_BLOCK_BYTES:
            raise InputError(
                f"{name}: claims blocks of {block_columns:,} x {block_rows:,} px, over the limit of "
                f"{MAX_BLOCK_BYTES >> 30} GiB. If the header is right, save it again with smaller tiles."
            )

    @contextmanager
    def opened(self) -> Iterator[DatasetReader]:
        """The dataset, for this thread alone. GDAL's errors leave as `InputError`."""
        with gdal_session(self.block_row_bytes):
            dataset = _open_files.pop(id(self), None) or self._open()
            _open_files[id(self)] = dataset
            while len(_open_files) > _MAX_OPEN_FILES:
                _open_files.popitem(last=False)[1].close()
            try:
                yield dataset
            except (RasterioError, UnicodeError) as error:
                raise InputError(
                    f"{self.name}: is cut off or damaged ({_root_cause(error)}). Copy or download it again."
                ) from error

    def _open(self) -> DatasetReader:
        try:
            with ignoring(NotGeoreferencedWarning), _no_lost_tags():
                return DatasetReader(self._address, driver=self._drivers)
        except (RasterioError, ValueError) as error:
            _refuse_other_formats(self._address, self.name)
            cause = _root_cause(error)
            detail = "" if "not recognized" in cause else f" ({cause})"
            raise InputError(
                f"{self.name}: is cut off, damaged or not imagery{detail}. Copy it again, or give a GeoTIFF, "
                "JPEG 2000, ENVI (with its .hdr), PNG, JPEG, .npy, NetCDF, Zarr, STAC item, "
                "or a product's folder or zip."
            ) from error

    def read(self, indices: Sequence[int], rows: slice, columns: slice) -> NDArray[Any]:
        """See `Source.read`. `MASK_INDEX`, on its own, reads the file's mask band."""
        with _lock:
            if self._blocks is None or list(indices) != [0]:
                values = self._decode(indices, rows, columns)
            else:
                values = self._blocks.read(rows, columns, partial(self._decode, indices))
            # A sweep ends at the last pixel, and what comes after it can use the memory.
            if (rows.stop, columns.stop) == self.shape and rows.stop * columns.stop > _LARGE_FILE_PX:
                _close(id(self))
                if self._blocks is not None:
                    self._blocks.clear()
        return values

    def _decode(self, indices: Sequence[int], rows: slice, columns: slice) -> NDArray[Any]:
        window = ((rows.start, rows.stop), (columns.start, columns.stop))
        with self.opened() as dataset:
            if list(indices) == [MASK_INDEX]:
                return dataset.read_masks([1], window=window)
            if len(set(dataset.dtypes)) > 1:
                return np.stack(
                    [dataset.read(index + 1, window=window) for index in indices], dtype=self.dtype
                )
            return dataset.read([index + 1 for index in indices], window=window)


def _is_cheap_to_read_again(dataset: DatasetReader, address: str) -> bool:
    """Such blocks need no cache. GDAL's direct reading would be faster, but misses that a file is cut off."""
    is_tiled = dataset.block_shapes[0][1] < dataset.width
    return (
        dataset.driver == "GTiff" and is_tiled and not dataset.compression and not address.startswith("/vsi")
    )


def _refuse_other_formats(address: str, name: str) -> None:
    """A sound file of a format that is not read must not be called damaged."""
    try:
        with Path(address).open("rb") as file:
            start = file.read(64)
    except PermissionError as error:
        raise InputError(f"{name}: may not be read by this user. Change its permissions.") from error
    except OSError:  # it lies in an archive
        return
    for signature, what in _OTHER_FORMATS.items():
        if re.match(signature, start, re.DOTALL):
            raise InputError(f"{name}: is {what}")


def _position(dataset: DatasetReader, name: str) -> Position | None:
    crs = dataset.crs
    if not crs or dataset.transform.is_identity or not (crs.is_projected or crs.is_geographic):
        return None
    code = crs.to_epsg()
    try:
        return Position(f"EPSG:{code}" if code else crs.to_wkt(), tuple(dataset.transform))
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def _root_cause(error: BaseException) -> str:
    while error.__cause__ is not None:
        error = error.__cause__
    return " ".join(str(error).split()).rstrip(".")[:160]
