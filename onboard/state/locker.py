"""What commands leave with a state: unfinished ones, the bundle to go back to, and the key's name."""

from collections.abc import Collection
from contextlib import suppress
from weakref import WeakKeyDictionary

import xxhash

from onboard.files import make_folder, write_atomically
from onboard.storage.store import Store

FOLDER_NAME = "uplink"
_IN_RAM: WeakKeyDictionary[Store, dict[str, bytes]] = WeakKeyDictionary()


class Locker:
    """Files in groups, named by their content. The settings say which groups count, so a file can be written
    before the commit that names it, and is removed after the commit that forgets it."""

    def __init__(self, store: Store) -> None:
        self._folder = store.path and store.path.parent / FOLDER_NAME
        self._ram = {} if self._folder else _IN_RAM.setdefault(store, {})

    def _names(self) -> list[str]:
        if self._folder is None:
            return list(self._ram)
        return sorted(path.name for path in self._folder.glob("*"))

    def groups(self) -> set[str]:
        return {name.partition(".")[0] for name in self._names()}

    def put(self, group: str, content: bytes) -> None:
        name = f"{group}.{xxhash.xxh3_64_hexdigest(content)}"
        if self._folder is None:
            self._ram[name] = content
            return
        make_folder(self._folder)
        write_atomically(self._folder / name, content)

    def get(self, group: str) -> list[bytes]:
        names = [name for name in self._names() if name.partition(".")[0] == group]
        return [(self._folder / name).read_bytes() if self._folder else self._ram[name] for name in names]

    def keep_only(self, groups: Collection[str]) -> None:
        """What cannot be removed now goes the next time."""
        for name in self._names():
            if name.partition(".")[0] in groups:
                continue
            self._ram.pop(name, None)
            if self._folder:
                with suppress(OSError):
                    (self._folder / name).unlink()
