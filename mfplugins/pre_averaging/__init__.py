"""Pre-averaging, iterative projection and bootstrapped correlation thresholding."""

from pathlib import Path

from mfcore import Recipe, hookimpl
from mfplugins.pre_averaging.bootstrap import BootstrapCorrelation
from mfplugins.pre_averaging.design import WeakDesign
from mfplugins.pre_averaging.direction import StrongestDirection
from mfplugins.pre_averaging.projector import PreAverage
from mfplugins.shared import references

RECIPE = Recipe(
    "pre_average",
    {
        "projector": "pre_average",
        "updaters": ["strongest_direction"],
        "rank_selector": "bootstrap_correlation",
        "center": True,
    },
    "Sums of random fibres, then projection on the strongest direction: for weak factors.",
    references.PRE_AVERAGING,
)


@hookimpl
def mfcore_parts() -> list[type | Recipe]:
    return [PreAverage, StrongestDirection, BootstrapCorrelation, WeakDesign, RECIPE]


@hookimpl
def mfcore_studies() -> list[Path]:
    return sorted(Path(__file__).parent.glob("*.toml"))
