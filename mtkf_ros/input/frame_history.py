"""One moving frame's samples on tf, and telling late ones from time that has gone back.

As in tf2, every sample takes its place by its stamp. But tf2 learns from /clock alone that a bag
has looped or a simulation has restarted, and recordings lack that. So a sample far behind the
newest also opens a second reading, in which all that lay ahead of it is void. The next sample
that goes on from the newest closes that reading; a run of samples that go on from it confirms it.
"""

from __future__ import annotations

from array import array
from bisect import bisect_left

from mtkf_ros.input.conversion import NANOSECONDS
from mtkf_ros.input.rigid import Transform, interpolate

MAX_GAP = 10 * NANOSECONDS  # samples further apart are not interpolated
TIME_JUMP = NANOSECONDS  # a sample less late than this is merely late
SHORT_RUN = 3  # rising samples in a row: enough if something else speaks for a jump
LONG_RUN = 10  # more than disorder brings about by chance

Link = tuple[str, Transform]  # a parent, and the pose in it


class _Samples:
    """The newest `capacity` links or so, in the order of their stamps."""

    def __init__(self, capacity: int) -> None:
        self.stamps = array("q")
        self.parents: list[str] = []
        self.has_forgotten = False
        self._values = array("d")
        self._capacity = capacity

    def first(self, end: int) -> _Samples:
        part = _Samples(self._capacity)
        part.stamps, part.parents = self.stamps[:end], self.parents[:end]
        part._values, part.has_forgotten = self._values[: 7 * end], self.has_forgotten and end > 0
        return part

    def add(self, stamp: int, link: Link) -> None:
        stamps, parents, values = self.stamps, self.parents, self._values
        if not stamps or stamp > stamps[-1]:
            stamps.append(stamp)
            parents.append(link[0])
            values.extend(link[1])
        elif stamp >= stamps[0] or not self.has_forgotten:  # or its neighbours are gone
            start = bisect_left(stamps, stamp)
            end = start + (stamps[start] == stamp)
            stamps[start:end], parents[start:end] = array("q", [stamp]), [link[0]]
            values[7 * start : 7 * end] = array("d", link[1])
        if len(stamps) > 1.1 * self._capacity:
            cut, self.has_forgotten = len(stamps) - self._capacity, True
            del stamps[:cut], parents[:cut], values[: 7 * cut]

    def at(self, stamp: int | None) -> Link | None:
        """Never extrapolated. As in tf2, a sample holds until the next if that has a new parent."""
        stamps, parents, values = self.stamps, self.parents, self._values
        if stamp is None or stamp == stamps[-1]:
            return parents[-1], values[-7:]
        after = bisect_left(stamps, stamp)
        if after == len(stamps):
            return None
        start = 7 * after
        if stamps[after] == stamp:
            return parents[after], values[start : start + 7]
        gap = stamps[after] - stamps[after - 1]
        if after == 0 or gap > MAX_GAP:
            return None
        parent, older = parents[after - 1], values[start - 7 : start]
        if parent != parents[after]:
            return parent, older
        share = (stamp - stamps[after - 1]) / gap
        return parent, interpolate(older, values[start : start + 7], share)

    def contradicts(self, stamp: int, link: Link) -> bool:
        """Whether it holds another link with this very stamp."""
        index = bisect_left(self.stamps, stamp)
        held = index < len(self.stamps) and self.stamps[index] == stamp
        return held and self.at(stamp) != (link[0], array("d", link[1]))


class _Rerun:
    """The reading that time went back to `stamp`, and what speaks for it."""

    def __init__(self, known: _Samples, stamp: int, now: int, clock_went_back: bool) -> None:
        earlier = bisect_left(known.stamps, stamp)
        is_start = earlier <= 1  # give or take a sample
        self.samples = known.first(0 if is_start else earlier)
        self.length = self.age = 0
        self._began = now
        # Loops and restarts go back to the start. Behind the newest alone, that one may be wild.
        self._is_typical = is_start or earlier == len(known.stamps) - 1
        self._rewrites_all = earlier == 0
        self._enough = LONG_RUN
        if clock_went_back or (known.has_forgotten and is_start):
            self._enough = 1 if clock_went_back and self._is_typical else SHORT_RUN

    def add(self, stamp: int, link: Link, now: int, known: _Samples) -> None:
        self.length += not self.length or stamp > self.samples.stamps[-1]
        self.age = abs(now - self._began)
        self._rewrites_all = self._rewrites_all and known.contradicts(stamp, link)
        self.samples.add(stamp, link)

    @property
    def is_possible(self) -> bool:
        return self.length >= (2 if self._is_typical else LONG_RUN)

    @property
    def is_proven(self) -> bool:
        is_backlog = self._enough == LONG_RUN and not self._is_typical and self.age < TIME_JUMP
        return self.length >= self._enough and not is_backlog

    @property
    def is_believed(self) -> bool:
        return self._rewrites_all or self.is_proven


class History:
    """A frame's links over time. While two readings are possible, it gives what both agree on."""

    def __init__(self, capacity: int) -> None:
        self._known = _Samples(capacity)
        self._rerun: _Rerun | None = None
        self._last_was_zero = False
        self._received = 0

    @property
    def newest(self) -> int:
        return self._likeliest.stamps[-1]

    @property
    def stamps(self) -> list[int]:
        return self._likeliest.stamps.tolist()

    @property
    def parents(self) -> set[str]:
        return set(self._likeliest.parents)

    def add(self, stamp: int, link: Link, now: int) -> None:
        # One zero stamp is the start of a simulation; a run of them is a missing stamp.
        unstamped, self._last_was_zero = self._last_was_zero and stamp == 0, stamp == 0
        if unstamped:
            stamp = now
        if self._rerun is not None:
            self._review(self._rerun, stamp)
        known = self._known
        if self._rerun is None and known.stamps and known.stamps[-1] - stamp > TIME_JUMP:
            self._rerun = _Rerun(known, stamp, now, self._received - now > TIME_JUMP)
        if self._rerun is not None:
            self._rerun.add(stamp, link, now, known)
        known.add(stamp, link)
        self._received = now

    def at(self, stamp: int | None) -> Link | None:
        """The link at a stamp (None: the newest), if that is beyond doubt."""
        rerun = self._rerun
        if rerun is None:
            return self._known.at(stamp)
        link = self._likeliest.at(stamp)
        if stamp is None or rerun.is_believed or not rerun.is_possible:
            return link
        return link if link == rerun.samples.at(stamp) else None

    def explain(self, child: str, stamp: int) -> str:
        """Why `at` finds nothing."""
        samples = self._likeliest
        first, last = samples.stamps[0], samples.stamps[-1]
        text = (
            f"at {stamp / NANOSECONDS:.3f} s: tf has {child!r} in {samples.parents[-1]!r} "
            f"from {first / NANOSECONDS:.3f} to {last / NANOSECONDS:.3f} s"
        )
        if self._rerun is not None and self._known.at(stamp) is not None:
            return f"{text}, and its stamps have gone back"
        return text + (", with a gap there" if first < stamp < last else "")

    @property
    def _likeliest(self) -> _Samples:
        rerun = self._rerun
        return rerun.samples if rerun is not None and rerun.is_believed else self._known

    def _review(self, rerun: _Rerun, stamp: int) -> None:
        """Settle on one reading, unless this stamp fits both."""
        step = stamp - rerun.samples.stamps[-1]
        is_newest = stamp > self._known.stamps[-1]
        is_settled = rerun.is_proven and rerun.age > MAX_GAP
        if is_newest or step < -TIME_JUMP or is_settled:
            resumes = is_newest and step > TIME_JUMP
            if rerun.is_proven and not resumes:
                self._known = rerun.samples
            self._rerun = None
