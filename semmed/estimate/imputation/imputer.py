"""Imputations of a sample, from chains that run until they agree; and of its resamples."""

from collections.abc import Iterator, Sequence

import numpy as np

from semmed import limits
from semmed.data.design import Design
from semmed.data.sample import Sample
from semmed.errors import quoted, warn, with_context
from semmed.estimate.imputation.chains import Chains, State, first_state
from semmed.estimate.imputation.factors import Factors
from semmed.estimate.resampling.weights import Bootstrap, Given, of_rows
from semmed.estimate.settings import Settings
from semmed.model.parameters import Model
from semmed.workers import Stream, chunk_sizes, generator

_FEWEST_ROUNDS, _MOST_ROUNDS = 20, 640
_MOST_R_HAT = 1.1
_CHUNK_CELLS = 150_000
_KEPT_TRACE = 20
DRAWS_PER_RESAMPLE = 20


def _run(
    factors: Factors, state: State | None, size: int, rounds: int, rng: np.random.Generator
) -> tuple[State, dict[int, np.ndarray]]:
    """The state after so many rounds, and some of each regression's parameters: rounds by chains by them."""
    chains, trace = Chains(factors, state or first_state(factors, size, rng), size, rng), []
    for _ in range(0 if state else rounds):
        chains.advance()
    for left in range(rounds):
        parameters = chains.advance()
        trace += [parameters] * (left % max(1, rounds // _KEPT_TRACE) == 0)
    return chains.state, {v: np.array([own[v] for own in trace]) for v in trace[0]}


def _is_settled(trace: np.ndarray) -> bool:
    """By Gelman and Rubin's ratio, and with no drift that all chains share."""
    rounds, chains = trace.shape[:2]
    within = trace.var(axis=0, ddof=1).mean(axis=0)
    ratio = (rounds - 1) / rounds + trace.mean(axis=0).var(axis=0, ddof=1) / within
    drift = np.subtract(*(half.mean(axis=(0, 1)) for half in np.array_split(trace, 2)))
    spread = np.sqrt(trace.var(axis=1, ddof=1).mean(axis=0))
    return bool(
        (ratio < _MOST_R_HAT**2).all() and (np.abs(drift) < spread * (0.3 + 3 / np.sqrt(chains))).all()
    )


class _GroupImputer:
    def __init__(self, factors: Factors, settings: Settings, group: int) -> None:
        self.factors, self.rounds = factors, 0
        rows = len(factors.variables[0].values) if factors.discrete else len(factors.incomplete)
        self.cells = rows * factors.width
        sizes = chunk_sizes(settings.imputations, int(np.clip(_CHUNK_CELLS // (self.cells + 1), 1, 25)))
        states: Sequence[State | None] = [None] * len(sizes)
        unsettled = list(factors.gaps)
        while unsettled and self.rounds < _MOST_ROUNDS:
            more = self.rounds or _FEWEST_ROUNDS // 2
            tasks = [
                (
                    factors,
                    state,
                    size,
                    more,
                    generator(settings.seed, Stream.IMPUTATION, group, chunk, self.rounds),
                )
                for chunk, (state, size) in enumerate(zip(states, sizes, strict=True))
            ]
            seconds = self.seconds(settings.imputations, more)
            states, traces = zip(*settings.workers.map(_run, tasks, seconds, "Imputing"), strict=True)
            self.rounds = 2 * more
            unsettled = [v for v in traces[0] if not _is_settled(np.hstack([own[v] for own in traces]))]
        self.state = State.joined([state or State({}) for state in states])
        if unsettled:
            warn(
                f"The imputations have not converged after {self.rounds} rounds: the chains disagree on "
                f"{quoted(factors.variables[v].name for v in unsettled)}. The data say little about these "
                "gaps, so do not trust the results. Use fewer auxiliary columns, or merge rare levels."
            )

    def seconds(self, chains: int, rounds: int) -> float:
        return 3e-8 * chains * rounds * self.cells * (1 + 3 * len(self.factors.discrete))

    def filled(self, state: State, chains: int) -> dict[str, np.ndarray]:
        """The columns in the incomplete rows, as chains by rows."""
        found: dict[str, np.ndarray] = {}
        for v, variable in enumerate(self.factors.variables):
            values = np.tile(variable.values[self.factors.incomplete], (chains, 1))
            if v in state.fillings:
                values[:, self.factors.gaps[v]] = state.fillings[v]
            found |= dict(
                zip(variable.column_names, np.swapaxes(variable.columns(values), 0, 1), strict=True)
            )
        return found

    def resampled(
        self, weights: np.ndarray, starts: np.ndarray, rng: np.random.Generator
    ) -> Iterator[dict[str, np.ndarray]]:
        """Each resample's chain sets out from one of the sample's imputations."""
        if self.factors.gaps:
            chains = Chains(self.factors, self.state.of(starts), len(weights), rng, weights)
            for done in range(self.rounds // 2 + DRAWS_PER_RESAMPLE):
                chains.advance()
                if done >= self.rounds // 2:
                    yield self.filled(chains.state, len(weights))


class Imputer:
    """Groups are imputed apart, so that nothing is held equal between them."""

    def __init__(self, model: Model, sample: Sample, settings: Settings) -> None:
        self.sample, self.count, self.groups = sample, settings.imputations, list[_GroupImputer]()
        limits.IMPUTED_CELLS.check(self.count * sample.n * len(sample.columns))
        self.rows = [group.rows for group in sample.groups] or [np.arange(sample.n)]
        for g, own in enumerate(sample.in_groups or [sample]):
            with with_context(f"In group '{sample.groups[g].name}': " if sample.groups else ""):
                self.groups.append(_GroupImputer(Factors(model, own, sample.auxiliary), settings, g))
        self.incomplete = [
            rows[own.factors.incomplete] for rows, own in zip(self.rows, self.groups, strict=True)
        ]
        self.rounds = max(own.rounds for own in self.groups)

    def imputations(self) -> list[dict[str, np.ndarray]]:
        found = {
            name: np.tile(values, (self.count, 1))
            if np.isnan(values).any()
            else np.broadcast_to(values, (self.count, len(values)))
            for name, values in self.sample.columns.items()
        }
        for rows, own in zip(self.incomplete, self.groups, strict=True):
            for name, values in own.filled(own.state, self.count).items():
                if found[name].flags.writeable:
                    found[name][:, rows] = values
        return [{name: values[i] for name, values in found.items()} for i in range(self.count)]

    def seconds(self, resamples: int) -> float:
        return sum(own.seconds(resamples, own.rounds // 2 + 2 * DRAWS_PER_RESAMPLE) for own in self.groups)

    def resampled(self, batch: Bootstrap) -> tuple[dict[str, np.ndarray], np.ndarray, Given]:
        """All resamples of a batch, imputed, as one table: its columns, each row's group, and their weights.

        Complete rows stand once, each a unit. The imputed rows of one resample and group are another unit.
        """
        weights, size = of_rows(batch), batch.size
        rng = generator(batch.seed, Stream.IMPUTATION, batch.chunk)
        pieces: list[tuple[dict[str, np.ndarray], np.ndarray, np.ndarray, int]] = []
        units: list[np.ndarray] = []
        for g, (own, rows, incomplete) in enumerate(
            zip(self.groups, self.rows, self.incomplete, strict=True)
        ):
            complete, first = rows[own.factors.complete], sum(part.shape[1] for part in units)
            columns = {name: values[complete] for name, values in self.sample.columns.items()}
            pieces.append((columns, first + np.arange(len(complete)), np.full(len(complete), size), g))
            resample, _ = drawn = np.nonzero(weights[:, incomplete])
            shares = weights[:, incomplete][drawn] / DRAWS_PER_RESAMPLE
            for filled in own.resampled(weights[:, rows], rng.integers(self.count, size=size), rng):
                pieces.append(
                    (
                        {name: filled[name][drawn] for name in columns},
                        first + len(complete) + resample,
                        shares,
                        g,
                    )
                )
            units += [weights[:, complete] / size, np.eye(size)]
        columns = {name: np.concatenate([piece[0][name] for piece in pieces]) for name in self.sample.columns}
        used, unit = np.unique(np.concatenate([piece[1] for piece in pieces]), return_inverse=True)
        own_weights = np.concatenate([piece[2] for piece in pieces])
        design = Design(
            len(unit), unit, None, own_weights / own_weights.mean(), is_clustered=len(self.groups) > 1
        )
        group = np.concatenate([np.full(len(piece[1]), piece[3]) for piece in pieces])
        return columns, group, Given(design, np.hstack(units)[:, used])
