"""The files outside the store that commands replace, and how they change with a commit or not at all.

A new file is written under a hidden name before the commit, which records that name. It is renamed after the
commit or, if the power fails in between, when the state is next opened.
"""

import os
import shutil
from pathlib import Path

from onboard.files import sync_folder
from onboard.storage.store import Store

SENSOR_FILE_NAME = "sensor.toml"
KEYPOINTS_NAME = "keypoints.keys"
STAGED_SUFFIX = ".staged"


class OuterFiles:
    """`replacements` counts the renames since the state was opened, for those who hold such a file open."""

    def __init__(self, store: Store, folder: Path | None) -> None:
        self._store, self._folder, self.replacements = store, folder, 0
        self._written: list[Path] = []

    def stage(self, target: Path, serial: int) -> Path:
        """Inside a transaction: the file to write in place of `target`, as which it starts if there is one.

        `serial` must be above that of every committed transaction, so that no commit names what a later one,
        which failed, has left.
        """
        target, folder = target.resolve(), self._folder and self._folder.resolve()
        # Relative where it can be, since a state's folder may be moved.
        name = str(target.relative_to(folder) if folder and target.is_relative_to(folder) else target)
        recorded = self._store.settings.setdefault("staged_files", {})
        if name in recorded and (staged := _staged(target, recorded[name])).exists():
            return staged
        recorded[name], staged = serial, _staged(target, serial)
        self._written.append(staged)
        staged.unlink(missing_ok=True)
        if target.exists():
            try:
                os.link(target, staged)  # whoever writes it renames a new file over it
            except OSError:
                shutil.copyfile(target, staged)
        return staged

    def finish(self) -> None:
        """Outside a transaction: put in place what the commits so far have named, and remove the rest."""
        for name, serial in self._store.settings.get("staged_files", {}).items():
            if (staged := _staged(target := Path(self._folder or "", name), serial)).exists():
                staged.replace(target)
                sync_folder(target.parent)
                self.replacements += 1
        for left in (*self._written, *(self._folder.glob(f".*{STAGED_SUFFIX}") if self._folder else ())):
            left.unlink(missing_ok=True)
        self._written.clear()


def _staged(target: Path, serial: int) -> Path:
    return target.with_name(f".{target.name}.{serial}{STAGED_SUFFIX}")
