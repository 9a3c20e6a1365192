import numpy as np
import pytest

from onboard.frames.bands import SIX_BANDS

pytest.importorskip("torch")

from ground.training.cells.calibration import BAND_SETS, RGB, fly_with_each_band_set
from ground.training.cells.scenes import PLANES, Scene
from ground.training.checkpoint import Checkpoint


@pytest.mark.parametrize(("bands", "sets"), [(SIX_BANDS[:4], BAND_SETS), (RGB, (RGB,))])
def test_a_quiet_place_calibrates_the_sets_of_which_it_lacks_only_swir(bands, sets):
    views, present = np.zeros((2, 32, 32, PLANES), np.uint16), np.isin(SIX_BANDS, bands)
    views[..., :6] = present * [200, 450, 300, 3200, 1500, 600]
    flights = fly_with_each_band_set(
        Checkpoint.load("default").network(), Scene("series", views, present, present), 0
    )
    assert tuple(dict(flights)) == sets
