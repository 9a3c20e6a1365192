"""The prototype method refined by a watershed and by Segment Anything, on LEVIR's test crops.

hf download facebook/sam-vit-base config.json model.safetensors --local-dir sam
python -m benchmarks.segment_anything ../shared/data/rgb/levir sam
"""

import argparse
from pathlib import Path

from ground.analysis.confusion import Confusion
from ground.analysis.datasets import find_pairs
from ground.analysis.options import MapOptions
from ground.analysis.table import score_pair
from ground.cluster import map_tasks


def compare(levir: Path, model: Path) -> None:
    """Print each segmenter's figures in percent, pooled over pixels."""
    pairs = [pair for pair in find_pairs(levir) if pair.name.startswith("test")]
    for name, folder in (("watershed", None), ("Segment Anything", model)):
        tasks = [(pair, MapOptions(method="prototype", segment_anything=folder), None) for pair in pairs]
        total = sum(map_tasks(score_pair, tasks, None, name), Confusion())
        figures = {
            "precision": total.precision,
            "recall": total.recall,
            "F": total.f_score,
            "kappa": total.kappa,
        }
        print(f"{name}:", ", ".join(f"{key} {100 * value:.1f}" for key, value in figures.items()), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("levir", type=Path)
    parser.add_argument("model", type=Path)
    arguments = parser.parse_args()
    compare(arguments.levir, arguments.model)
