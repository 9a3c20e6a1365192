"""Writing an export's files, and the report that tells of them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from export.checks import Check
from onboard.files import write_atomically
from onboard.model.bundle import Bundle


def write_and_report(
    out: Path,
    bundle: Bundle,
    files: Mapping[Path, bytes],
    checks: Sequence[Check],
    aurcs: object,
    **facts: object,
) -> dict[str, Any]:
    """`files` include the bundle's own, `out`. `facts` are further keys of the report."""
    out.parent.mkdir(parents=True, exist_ok=True)
    for path, content in files.items():
        write_atomically(path, content)
    return {
        "bundle": str(out),
        "encoder_id": bundle.encoder_id,
        "comparator": bundle.comparator,
        **facts,
        "files": {str(path): len(content) for path, content in files.items()},
        "checks": [asdict(check) for check in checks],
        "aurc": aurcs,
    }
