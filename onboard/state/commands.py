"""Taking in telecommands: whether to trust them, and whether they are whole."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from onboard.errors import InputError, StateError
from onboard.link import telecommand
from onboard.link.commands import Part, key_name, read_parts
from onboard.link.health import Upload, Verdict
from onboard.link.telecommand import ANY_SOURCE, MAX_FILE_BYTES, CommandPiece, Heading
from onboard.link.wire import Malformed
from onboard.state.ledger import after_commit, give_receipt, open_ledger, read_ledger
from onboard.state.locker import Locker
from onboard.state.orders import Means, Orders
from onboard.state.state import State
from onboard.storage.counters import Counter

MAX_UPLOADS = 4
MAX_COMMANDS_A_FILE = 64


@dataclass(frozen=True)
class Applied:
    """What came of a file of telecommands that was not refused.

    Attributes:
        carried_out: For each command's counter, a line on each of its parts.
        incomplete: The commands of which only pieces are here. Each has its `counter`, `size_bytes`,
            `held_bytes` and `first_gap`.
    """

    carried_out: dict[int, list[str]]
    incomplete: list[Upload]


def summary_of(applied: Applied) -> dict[str, Any]:
    """As JSON, for `apply --json` and the spool."""
    return {
        "carried_out": [
            {"counter": counter, "parts": parts} for counter, parts in applied.carried_out.items()
        ],
        "incomplete": [each._asdict() for each in applied.incomplete],
    }


class CommandRefused(InputError):
    """Nothing of a file was carried out. `verdict` says why, in the word that the ground sees."""

    verdict: str


class _Refusal(Exception):
    """`heading` is that of the command at fault, if it can be trusted."""

    def __init__(self, verdict: Verdict, cause: str, heading: Heading | None = None, part: int = 0) -> None:
        super().__init__(cause)
        self.verdict, self.heading, self.part = verdict, heading, part


class _Delivery:
    """One file, sorted into whole commands, unfinished ones and refusals. Making it changes nothing."""

    def __init__(self, state: State, content: bytes, keys: Sequence[bytes]) -> None:
        self._state, self._locker = state, Locker(state.store)
        self._before = read_ledger(state)
        self.key: bytes | None = None
        self.whole: dict[Heading, bytes] = {}
        self.unfinished: dict[Heading, tuple[Upload, bytes]] = {}  # with the packets that are worth keeping
        self.refusals: list[_Refusal] = []
        try:
            by_command = self._trusted(self._sound(content), keys)
        except _Refusal as refusal:
            self.refusals.append(refusal)
            return
        for heading in sorted(by_command):
            try:
                self._check_addressee_and_counter(heading)
                self._assemble(heading, by_command[heading])
            except _Refusal as refusal:
                self.refusals.append(refusal)

    def _sound(self, content: bytes) -> list[CommandPiece]:
        if len(content) > MAX_FILE_BYTES:
            raise _Refusal(Verdict.TOO_LARGE, f"is over {MAX_FILE_BYTES:,} bytes. Apply it in parts.")
        found = telecommand.read_pieces(content)
        if found.newest_version > telecommand.FORMAT_VERSION:
            raise _Refusal(
                Verdict.NEWER,
                f"has format version {found.newest_version}, and this release reads up to version "
                f"{telecommand.FORMAT_VERSION}. Write it with this release's `tilewatch uplink`.",
            )
        if not found.pieces:
            raise _Refusal(
                Verdict.DAMAGED,
                "is damaged or cut off, or is no command. Give what `tilewatch uplink` wrote.",
            )
        if found.damaged_bytes:
            cause = f"{found.damaged_bytes:,} of its bytes are damaged or cut off. Send those packets again."
            self.refusals.append(_Refusal(Verdict.DAMAGED, cause))
        return found.pieces

    def _trusted(
        self, pieces: list[CommandPiece], keys: Sequence[bytes]
    ) -> dict[Heading, list[CommandPiece]]:
        if in_force := self._before.get("key"):
            self.key = next((key for key in keys if key_name(key).hex() == in_force), None)
            if self.key is None:
                raise _Refusal(Verdict.NO_KEY, "this state takes commands only with its key. Give that one.")
        elif keys:
            self.key = next((key for key in keys if pieces[0].is_from(key)), keys[0])
        elif any(piece.is_signed for piece in pieces):
            raise _Refusal(Verdict.NO_KEY, "is signed, and cannot be checked. Give its key with --key.")
        by_command = defaultdict(list)
        for piece in pieces:
            if piece.is_from(self.key):
                by_command[piece.heading].append(piece)
        if sum(map(len, by_command.values())) < len(pieces):
            cause = "is not signed with this key, or was altered. Write it with `tilewatch uplink --key`."
            self.refusals.append(_Refusal(Verdict.FORGED, cause))
        if len(by_command) > MAX_COMMANDS_A_FILE:
            raise _Refusal(
                Verdict.TOO_LARGE, f"holds over {MAX_COMMANDS_A_FILE} commands. Apply it in parts."
            )
        return by_command

    def _check_addressee_and_counter(self, heading: Heading) -> None:
        source, last = self._state.queue.source, self._before.get("counter", 0)
        if heading.addressee not in (ANY_SOURCE, source):
            cause = f"is for the state {heading.addressee:08x}, and this one is {source:08x}. Check --to."
            raise _Refusal(Verdict.MISADDRESSED, cause, heading)
        # One that began to arrive in its turn may end after a later, shorter one.
        if self.key and heading.counter <= last and heading.name not in self._before.get("uploads", {}):
            cause = (
                f"is a replay: its counter {heading.counter} is not above the last one, {last}. "
                "Write the command anew, with a higher --counter if the ground's clock is behind."
            )
            raise _Refusal(Verdict.REPLAYED, cause, heading)

    def _assemble(self, heading: Heading, new: list[CommandPiece]) -> None:
        # Kept pieces are checked like new ones, so a flipped bit or an earlier key only leaves a gap.
        files = self._locker.get(heading.name)
        kept = [p for file in files for p in telecommand.read_pieces(file).pieces if p.is_from(self.key)]
        body, held_bytes, first_gap = telecommand.assemble(kept + new, heading.size_bytes)
        if body is not None and telecommand.digest_of(body) != heading.digest:
            raise _Refusal(Verdict.DAMAGED, "its pieces do not fit together. Send it all again.", heading)
        if body is not None:
            self.whole[heading] = body
            return
        known = {piece.packet for piece in kept}
        packets = b"".join(dict.fromkeys(piece.packet for piece in new if piece.packet not in known))
        if sum(map(len, files)) + len(packets) > MAX_FILE_BYTES:
            raise _Refusal(Verdict.TOO_LARGE, "its pieces take too much room. Send larger packets.", heading)
        self.unfinished[heading] = Upload(heading.counter, heading.size_bytes, held_bytes, first_gap), packets

    def _take_key(self) -> None:
        if self.key and not open_ledger(self._state)["key"]:
            open_ledger(self._state).update(key=key_name(self.key).hex(), uploads={})

    def _keep_unfinished(self) -> None:
        for heading, (upload, packets) in self.unfinished.items():
            self._take_key()
            uploads = open_ledger(self._state)["uploads"]
            uploads.pop(heading.name, None)
            uploads[heading.name] = list(upload)
            if packets:
                self._locker.put(heading.name, packets)
            self._state.store.count(Counter.COMMANDS_INCOMPLETE)
            if len(uploads) > MAX_UPLOADS:
                give_receipt(self._state, uploads.pop(next(iter(uploads)))[0], Verdict.ABANDONED)

    def carry_out(self, means: Means) -> dict[int, list[str]]:
        """Inside a transaction. The first refusal is raised."""
        if self.refusals:
            raise self.refusals[0]
        self._take_key()
        self._keep_unfinished()
        ledger, lines = open_ledger(self._state), defaultdict(list)
        orders = Orders(self._state, ledger, means)
        for heading, body in self.whole.items():
            kind = 0
            try:
                for kind, content in read_parts(body):
                    if kind not in list(Part):
                        raise _Refusal(Verdict.NEWER, "has a part of a later release. Leave it out.", heading)
                    lines[heading.counter].append(orders.carry_out(Part(kind), content))
            except StateError:  # the disk's fault, not the command's
                raise
            except (InputError, Malformed) as error:
                what = f"its {Part(kind).label}" if kind else "it"
                cause = f"{what} cannot be used: {str(error).rstrip('.')}."
                raise _Refusal(Verdict.UNUSABLE, cause, heading, kind) from error
            ledger["uploads"].pop(heading.name, None)
            ledger["counter"] = max(ledger["counter"], heading.counter if self.key else 0)
            give_receipt(self._state, heading.counter, Verdict.CARRIED_OUT)
        return dict(lines)

    def record(self, first: _Refusal) -> None:
        """Inside a transaction: count what was refused, and keep the sound pieces of what is unfinished."""
        self._keep_unfinished()
        refusals = self.refusals or [first]
        for heading in self.whole:
            if heading != first.heading:
                give_receipt(self._state, heading.counter, Verdict.WITH_OTHERS)
        for refusal in refusals:
            counter = refusal.heading.counter if refusal.heading else 0
            give_receipt(self._state, counter, refusal.verdict, refusal.part)
            if refusal.heading:
                open_ledger(self._state)["uploads"].pop(refusal.heading.name, None)


def apply_commands(state: State, content: bytes, means: Means, name: str = "commands") -> Applied:
    """Carry out every whole command in a stream of packets, in one transaction, or else none of them.

    Raises:
        CommandRefused: Only the counters, the receipts and the pieces of unfinished commands have changed.
    """
    delivery = _Delivery(state, bytes(content), [telecommand.check_key(key) for key in means.keys])
    try:
        carried_out = state.store.run(lambda: delivery.carry_out(means))
    except _Refusal as refusal:
        first = refusal
        state.store.run(lambda: delivery.record(first))
        error = CommandRefused(f"{name}: {refusal} Nothing was carried out.")
        error.verdict = refusal.verdict.name.lower()
        raise error from refusal
    finally:
        after_commit(state)
    return Applied(carried_out, [upload for upload, _ in delivery.unfinished.values()])
