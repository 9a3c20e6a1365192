"""Every counter of a state, declared once. `status`, the housekeeping packet and the manual read this table.

Keys are stored format, and so is the order: only ever append.
"""

from enum import Enum


class Counter(Enum):
    """A counter's key in the state, what it counts, and its kind.

    A `total` only grows, a `level` also falls, a `fault` should stay at zero, and a `loss` is a fault in
    which stored data was found damaged.
    """

    FRAMES = "frames", "frames processed", "total"
    FRAMES_UNLOCATED = "frames_unlocated", "frames with no fix", "fault"
    FRAMES_OLDER = "frames_older_than_memory", "frames older than the memory", "fault"
    MEMORY_BLOCKS = "memory_blocks", "blocks of memory held", "level"
    MEMORY_HIGH_WATER = "memory_high_water", "the most bytes that the memory has taken", "total"
    MEMORY_EVICTED = "memory_blocks_evicted", "blocks of memory given up for other ground", "total"
    MEMORY_REFUSED = "memory_blocks_refused", "times that a block found no room in the memory", "total"
    MEMORY_DAMAGED = "memory_blocks_damaged", "damaged blocks of memory", "loss"
    QUEUE_OFFERED = "queue_offered", "tiles offered to the queue", "total"
    QUEUE_ACKNOWLEDGED = "queue_acknowledged", "tiles that the ground has acknowledged", "total"
    QUEUE_SUPERSEDED = "queue_superseded", "waiting tiles replaced by a newer view", "total"
    QUEUE_DROPPED = "queue_dropped", "waiting tiles dropped for better ones", "total"
    QUEUE_REFUSED = "queue_refused", "tiles that found no room in the queue", "total"
    QUEUE_DAMAGED = "queue_damaged", "damaged queued tiles", "loss"
    QUEUE_SENT = "queue_sent", "tiles sent for the first time", "total"
    QUEUE_RESENT = "queue_resent", "tiles sent again", "total"
    STORE_REPAIRS = "store_repairs", "repairs of the store", "fault"
    SETTINGS_LOST = "settings_lost", "losses of settings", "fault"
    MEMORY_BYTES = "memory_bytes", "bytes of the file that the memory takes", "level"
    MEMORY_TILES = "memory_tiles", "tiles of which a view is held", "level"
    MEMORY_THINNED = "memory_blocks_thinned", "times that a block gave up views to make room", "total"
    MEMORY_WRITTEN = "memory_bytes_written", "bytes of blocks written", "total"
    BITS_CORRECTED = "bits_corrected", "flipped bits that were corrected", "fault"
    TILES_SEEN = "tiles_seen", "clear tiles seen, over all passes", "total"
    COMMANDS_CARRIED_OUT = "commands_carried_out", "commands carried out", "total"
    COMMANDS_INCOMPLETE = (
        "commands_incomplete",
        "times that pieces of an unfinished command were kept",
        "total",
    )
    COMMANDS_DAMAGED = "commands_damaged", "commands refused as damaged or cut off", "fault"
    COMMANDS_FORGED = "commands_forged", "commands refused for want of the key", "fault"
    COMMANDS_REPLAYED = "commands_replayed", "commands refused as replays", "fault"
    COMMANDS_REFUSED = "commands_refused", "commands not carried out for another reason", "fault"
    JOBS_REFUSED = "jobs_refused", "jobs of the spool that were set aside", "total"
    FRAMES_NIGHT = "frames_night", "raw frames skipped because it was night", "total"
    FRAMES_GAIN_DRIFT = "frames_gain_drift", "raw frames in which a gain seemed to have drifted", "fault"
    BUNDLES_DAMAGED = "bundles_damaged", "times that a bundle in the state was found damaged", "loss"

    def __init__(self, key: str, meaning: str, kind: str) -> None:
        self.key, self.meaning, self.kind = key, meaning, kind


FAULTS = tuple(counter for counter in Counter if counter.kind in ("fault", "loss"))
