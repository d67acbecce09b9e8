"""Monte Carlo studies: designs x methods x replications, with every method on the same samples."""

from mfcore.study.results import StudyResults
from mfcore.study.running import run_study

__all__ = ["StudyResults", "run_study"]
