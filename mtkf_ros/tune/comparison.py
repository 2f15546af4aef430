"""Tunes every filter with every motion model, and chooses among them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtkf_core import Measurement, Settings, SettingsError, compiled
from mtkf_core.settings import FILTERS, ORDERS
from mtkf_ros.files import FileError
from mtkf_ros.input.anchors import anchors
from mtkf_ros.tune.sampling import dithered, stretches
from mtkf_ros.tune.search import guesses, refine, search
from mtkf_ros.tune.trial import Score, Trial
from mtkf_ros.tune.tuning import Tuning, tuned
from mtkf_ros.wording import listed

FEWEST = 10  # samples to score
SEARCH_STRETCH, SEARCH_STRETCHES = 500, 4
WORTH_COMPILING = 1000  # samples, since a search runs over them many times
SURE = 2.0  # standard errors by which a candidate must lead one that is preferred
# The least lead per sample that matters. A filter that learns less is fitted with hindsight,
# which is worth a little here and nothing once the robot runs.
FILTER_MARGIN, MODEL_MARGIN = 0.1, 0.01


@dataclass(frozen=True)
class Candidate(Tuning):
    """One filter and motion model, and how well it predicts."""

    score: Score

    @property
    def name(self) -> str:
        return f"{self.settings.filter} with {self.settings.motion.model}"


class Comparison:
    """The candidates that the `given` keys leave open, on one set of measurements."""

    def __init__(self, given: Mapping[str, Any], measurements: Sequence[Measurement]) -> None:
        self.given = {key: value for key, value in given.items() if value is not None}
        self.settings = Settings.from_dict(given)
        self.trial = Trial(self.settings, dithered(measurements, self.settings))
        self._check_enough()
        self.candidates: list[Candidate] = []
        self.left_out: dict[str, str] = {}  # why a filter or a model cannot be used

    def run(self, show: Callable[[float], None]) -> None:
        """Fill `candidates`, the preferred ones first, and `untuned`."""
        short = stretches(self.trial.measurements, SEARCH_STRETCH, SEARCH_STRETCHES)
        trial = self.trial
        if len(short) < len(trial.measurements):
            trial = Trial(self.settings, short)
            trial = trial if len(trial.scored) >= FEWEST else self.trial
        sensors, choices = guesses(self.trial.reference), self._choices()
        for done, settings in enumerate(choices, 1):
            fast = self.compiles(settings.filter)
            searched = search(trial, settings, self.given, sensors, fast)
            if trial is not self.trial:
                searched = refine(self.trial, settings, searched, fast)
            start = settings.updated(searched)
            tuning = tuned(self.given, start, searched, self.trial.learn(start, fast))
            score = self.trial.score(tuning.settings, fast)
            self.candidates.append(Candidate(**vars(tuning), score=score))
            show(done / len(choices))
        self.untuned = self.trial.score(self.settings, self.compiles(self.settings.filter))

    @property
    def best(self) -> Candidate:
        return _best(self.candidates)

    @property
    def chosen(self) -> Candidate:
        """The most preferred filter that is not clearly beaten, and then its model likewise."""
        filters: dict[str, list[Candidate]] = {}
        for candidate in self.candidates:
            filters.setdefault(candidate.settings.filter, []).append(candidate)
        winner = _preferred([_best(models) for models in filters.values()], FILTER_MARGIN)
        return _preferred(filters[winner.settings.filter], MODEL_MARGIN)

    def compiles(self, filter_name: str) -> bool:
        """Compile a filter unless NumPy would be done sooner. auto is never compiled."""
        if filter_name == "auto":
            return False
        if compiled.is_cached(filter_name):
            return True
        if compiled.available() and len(self.trial.measurements) >= WORTH_COMPILING:
            compiled.load(filter_name)  # here, where its note on the wait is not silenced
            return True
        return False

    def _choices(self) -> list[Settings]:
        """The default filter and model come first, and then the simpler models."""
        base = self.settings
        if self.trial.dimensions:
            base = base.updated({"dimensions": self.trial.dimensions})
        models = list(dict.fromkeys([base.motion.model, *ORDERS]))
        if "motion.model" in self.given:
            models = models[:1]
        elif self.trial.reference.measures_velocity.any():
            models.remove("static")
            self.left_out["static"] = "it has no velocity for a sensor to measure"
        models = self._possible(base, "motion.model", models)
        filters = [base.filter] if "filter" in self.given else list(FILTERS)
        if anchors(base) and len(filters) > 1:
            filters.remove(base.filter)
            self.left_out[listed(filters)] = "they take no ranges"
            filters = [base.filter]
        filters = self._possible(base, "filter", filters)
        return [base.updated({"filter": f, "motion.model": m}) for f in filters for m in models]

    def _possible(self, base: Settings, key: str, values: Sequence[str]) -> list[str]:
        for value in values:
            try:
                base.updated({key: value})
            except SettingsError as error:
                self.left_out[value] = str(error)
        return [value for value in values if value not in self.left_out]

    def _check_enough(self) -> None:
        reference, count = self.trial.reference, len(self.trial.scored)
        if count >= FEWEST:
            return
        problem = f"tuning needs {FEWEST} measurements that can be predicted, and "
        problem += f"{count} of {len(reference):,} can be"
        refused = np.flatnonzero(~reference.used)
        if 2 * len(refused) > len(reference):
            statuses = reference.status[refused].tolist()
            status = max(sorted(set(statuses)), key=statuses.count)
            reason = self.trial.measurements[refused[statuses.index(status)]].reason
            problem += f": {statuses.count(status):,} are {status}" + (reason and f" ({reason})")
        elif len(reference) - len(refused) > 2 * FEWEST:
            problem += ": the rest begin a track. Check the stamps, or raise track_timeout"
        raise FileError(problem)


def _best(candidates: list[Candidate]) -> Candidate:
    return max(candidates, key=lambda candidate: candidate.score.mean)


def _preferred(candidates: list[Candidate], margin: float) -> Candidate:
    """The first that the best one does not clearly beat."""
    best = _best(candidates).score
    leads = ((candidate, *best.lead(candidate.score)) for candidate in candidates)
    return next(item for item, lead, std in leads if lead <= max(SURE * std, margin))
