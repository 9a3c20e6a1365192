"""Correct a frame's rough position against a database of keypoints."""

from onboard.georef.database import KeypointDatabase
from onboard.georef.fix import Fix
from onboard.georef.layout import DatabaseError
from onboard.georef.locator import locate
from onboard.georef.patch import apply_patch, make_patch
from onboard.georef.positions import DriftingPosition

__all__ = [
    "DatabaseError",
    "DriftingPosition",
    "Fix",
    "KeypointDatabase",
    "apply_patch",
    "locate",
    "make_patch",
]
