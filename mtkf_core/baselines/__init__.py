"""The filters that the study compares against, which a Tracker cannot run.

Each is a function of a `Problem` and of measurements shaped (runs, steps, m), and filters all
the runs at once. `kalman` holds those that learn nothing, `variational` and `particle` the
paper's competitors, and `printed` the paper's own algorithms with their faults switchable.
"""

from mtkf_core.baselines.problem import Problem, Result

__all__ = ["Problem", "Result"]
