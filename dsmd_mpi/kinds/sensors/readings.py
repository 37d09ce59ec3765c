"""Sensors with many readings. Σ‖w − b‖² over n of them is n‖w − their mean‖² and a constant."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, squared_norms
from dsmd_mpi.core.errors import InputError, counted, some
from dsmd_mpi.core.facts import NetworkFacts, SensorFacts
from dsmd_mpi.core.notes import note
from dsmd_mpi.costs.rows import DenseRows
from dsmd_mpi.geometry.mirrors import Entropic
from dsmd_mpi.geometry.sets import ConvexSet
from dsmd_mpi.kinds.common import dealing
from dsmd_mpi.kinds.common.datasets import Dataset, Roles
from dsmd_mpi.kinds.sensors.given import GivenSensors
from dsmd_mpi.kinds.sensors.masked import mean_weight
from dsmd_mpi.kinds.sensors.outliers import far_from_others
from dsmd_mpi.kinds.sensors.reading_files import read_readings, readings_in_memory
from dsmd_mpi.methods.base import Method
from dsmd_mpi.network.graph import Network
from dsmd_mpi.readers.table import NoRows
from dsmd_mpi.study.config import Study

#: Every method must end within 3% of each column's standard deviation.
NEAR = 0.03
#: The report lists up to 1,000 sensors, with their means in the first 12 columns.
LISTED_SENSORS, LISTED_COLUMNS = 1000, 12


def reader_of(study: Study) -> dealing.DataReader:
    roles = Roles(study.drop, weights=study.weights, site=study.site, gap_values=study.gap_values)
    return dealing.DataReader(
        partial(read_readings, dialect=study.dialect(), roles=roles, missing=study.missing),
        partial(readings_in_memory, roles=roles, missing=study.missing),
    )


def _by_site(names: list[str], whole: Dataset) -> Callable[[int], Dataset]:
    """A name that is no site gets no rows."""
    return lambda agent: replace(whole.where(np.asarray(whole.sites) == names[agent]), sites=None)


def _or_nothing(read: Callable[..., Dataset], source: str, *given: object) -> Dataset:
    try:
        return read(source, *given)
    except NoRows:
        return Dataset(source, DenseRows(np.zeros((0, 0))), np.zeros(0))


class Review(NamedTuple):
    """What rank 0 learns of one agent."""

    agent: int
    source: str
    is_relay: bool
    #: The columns in which its mean is far from the others'.
    odd: list[str]
    #: Only if one file holds all readings.
    readings: int = 0
    mean: list[float] | None = None


class Readings(GivenSensors):
    #: On rank 0, if one file holds all readings.
    _table: list[SensorFacts] | None = None

    def _parts(self) -> list[Dataset]:
        team, study, inputs = self.team, self.study, self.inputs
        reader = reader_of(study)
        if not self._is_private():
            read = partial(dealing.read_whole, reader, study, inputs)
            splitter = partial(_by_site, inputs.sites or []) if study.site else None
            return dealing.deal(team, read, study.agent_count, self.agents, splitter)
        reader = dealing.DataReader(*(partial(_or_nothing, read) for read in reader))
        parts = dealing.read_private(team, reader, study, inputs, self.agents)
        # An agent with no readings takes its columns from the first that has some.
        outlines = team.gather(next((part.outline() for part in parts if part.rows.count), None))
        outline = team.broadcast(next(filter(None, outlines), None))
        with team.together():
            if outline is None:
                raise InputError(f"{parts[0].source}: has no rows of numbers, nor has any other")
        return [x if x.rows.count else replace(outline, source=x.source) for x in parts]

    def load(self) -> None:
        team, study = self.team, self.study
        with self._discreetly():
            parts = dealing.align_columns(team, self._parts())
        self.dim = parts[0].rows.dim
        dealing.require_dim(team, study, self.dim)
        self.coordinates = team.broadcast(parts[0].columns or list(map(str, parts[0].places)))
        tables = [(p.row_weights(), p.rows.x) for p in parts if isinstance(p.rows, DenseRows)]
        counts = self.total(np.array([weights @ ~np.isnan(x) for weights, x in tables]))
        with team.together():
            if empty := [name for name, n in zip(self.coordinates, counts, strict=True) if not n]:
                raise InputError(f"no sensor has a reading of {some(empty)}: use --drop")
        self.a = np.array([weights.sum() for weights, _ in tables])
        rows = team.sum(sum(part.rows.count for part in parts))
        sensors = team.sum(int(np.sum(self.a > 0)))
        self.tell(
            "input",
            f"data: {counted(rows, 'reading')} of {some(self.coordinates)} from "
            f"{counted(sensors, 'sensor')}, the first in {parts[0].source}",
        )
        sums = np.array([weights @ np.nan_to_num(x) for weights, x in tables])
        if masks := self.take_masks():
            sums += mean_weight(self, self.a) * masks.slopes
        pooled = self.total(sums) / counts
        tables = [(weights, np.where(np.isnan(x), pooled, x)) for weights, x in tables]
        self.b = np.array(
            [weights @ x / weights.sum() if len(x) else pooled for weights, x in tables]
        )
        means = list(zip(tables, self.b, strict=True))
        self.least = np.array([weights @ squared_norms(x - b) for (weights, x), b in means])
        self.take_in(np.array([weights @ (x - b) ** 2 for (weights, x), b in means]))
        scatter = self.total(self.least + self.a * squared_norms(self.b - pooled))
        spread = math.sqrt(max(float(scatter), 0) / self.total(self.a))
        unit = 10.0 ** math.ceil(math.log10(spread)) if 0 < spread < 1e300 else 0.0
        self._near = np.round(pooled / unit) * unit if unit else pooled
        self._counts = np.array([part.rows.count for part in parts])
        self._sources = [part.source for part in parts]

    def _reviews(self) -> list[Review]:
        """On rank 0. Of private data, only the names of relays and odd sensors leave a rank."""
        counts, stays = self._counts, self.attendance.at(self.study.iterations)
        is_far, is_listed = np.zeros(self.b.shape, bool), False
        if self.masks is None:  # a masked mean says nothing
            variances = self.scatter / np.where(self.a > 0, self.a, 1.0)[:, None]
            is_far = far_from_others(counts * stays, self.b, variances * stays[:, None], self.total)
            is_listed = not self._is_private() and self.study.agent_count <= LISTED_SENSORS
        own = []
        for k in np.flatnonzero((counts == 0) | is_far.any(axis=1) | is_listed):
            odd = list(compress(self.coordinates or (), is_far[k]))
            review = Review(int(self.agents[k]), self._sources[k], not counts[k], odd)
            if is_listed:
                review = review._replace(
                    readings=int(counts[k]), mean=self.b[k, :LISTED_COLUMNS].tolist()
                )
            own.append(review)
        return sorted(review for reviews in self.team.gather(own) for review in reviews)

    def _name(self, review: Review) -> str:
        if self.inputs.sites:
            return self.inputs.sites[review.agent]
        return review.source if self._is_private() else f"agent {review.agent}"

    def _report(self, reviews: list[Review]) -> None:
        if relays := [self._name(x) for x in reviews if x.is_relay]:
            note(
                f"agents with no readings only relay, and have no cost of their own: {some(relays)}"
            )
        odd = [f"{self._name(x)} (in {some(x.odd)})" for x in reviews if x.odd]
        if names := self.team.broadcast(some(odd)):
            self.tell(
                "warning",
                f"the mean of the sensor {names} lies far from the others', and pulls the answer "
                "with it. If it is faulty, remove its readings or name its value with --gap-values",
            )
        self._table = [
            SensorFacts(name=self._name(x), count=x.readings, mean=x.mean, contacts=0)
            for x in reviews
            if x.mean
        ]

    def connect(self, network: Network | None, facts: NetworkFacts) -> None:
        self._report(self._reviews())
        if network is None or not self._table:
            return
        ends = np.append(network.source[network.phases.link], network.target[network.phases.link])
        exchanges = network.phases.period // facts["phases"]
        contacts = np.bincount(ends, minlength=network.agents) // exchanges
        for row, count in zip(self._table, contacts.tolist(), strict=True):
            row["contacts"] = count
        self.sensor_table = self._table

    def allowed_miss(self, method: Method) -> Array | None:
        """In standard deviations: the start is too near the mean to give a scale."""
        exact = super().allowed_miss(method)
        return NEAR * self.deviations if exact is None else exact

    def _start(self, domain: ConvexSet, given: np.ndarray | None) -> Array | None:
        """By default the readings' mean, rounded. Errors grow with the distance travelled."""
        if given is not None or isinstance(domain, Entropic.SETS):
            return super()._start(domain, given)
        return np.array(domain.project(self._near[None]), float)
