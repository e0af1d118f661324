"""Tell stocks from families, since each makes the other hard to see.

Kinship and principal components are estimated in turn, as in PC-AiR and PC-Relate (Conomos et al.
2015, 2016), among a few hundred reference samples. The others are then placed against those.

See "Families and stocks" in docs/methods/kin-quality.md.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kinfinding.likelihood.ancestry import MAX_COANCESTRY, Ancestry, coancestry_matrix
from kinfinding.likelihood.states import Floats, Indices, States
from kinfinding.quality.components import Components, fst_of, principal_components
from kinfinding.quality.dosages import Dosages, Singles
from kinfinding.quality.relatives import (
    family_weights,
    kinship_of_residuals,
    kinship_without_frequencies,
    without_first_order,
)
from kinfinding.quality.stock_labels import checked_stocks

_REFERENCE = 300
_MIN_SAMPLES, _MIN_LOCI = 10, 10
_COMMON = 0.003
"""A sample's mean kinship with the others, from which its scores would be visibly too low."""


@dataclass(frozen=True)
class Structure:
    ancestry: Ancestry
    fst: float
    """Between two equal stocks that would give the main axis of ancestry; 0 if there is none."""
    reference: Indices
    components: Floats
    """The first two, for the `reference` samples."""
    stocks: Indices
    """The stock label that each sample was given in the end, or -1."""
    independent: Indices
    """Samples among which linkage disequilibrium is not due to a few large families."""
    spread: float = 1.0
    """Of unrelated samples, relative to independent loci. Disequilibrium raises it."""
    hidden_families: bool = False
    """Whether groups that lack heterozygotes, as stocks do, were taken for families."""


def find_structure(
    states: States,
    rows: Indices,
    loci: Indices,
    *,
    labels: Indices,
    dropout: Floats,
    least_fst: float,
) -> Structure:
    """`labels` numbers the user's stocks, with -1 for none; `dropout` is what is known of it."""
    reference = np.sort(np.random.default_rng(0).permutation(rows)[:_REFERENCE])
    dosages, weights = Dosages(states, reference, loci), np.ones(len(states.values))
    design = weights[:, None].copy()
    if len(rows) < _MIN_SAMPLES or len(dosages.loci) < _MIN_LOCI:
        ancestry = Ancestry.fit(states, rows, loci, design, weights)
        return Structure(ancestry, 0.0, rows[:0], np.empty((0, 2)), np.full(len(weights), -1), rows)

    stocks = checked_stocks(dosages, rows, labels)
    design = np.column_stack([design, stocks[:, None] == np.unique(stocks[rows])[1:]])
    fit = _Reference(dosages, reference, design[reference], dropout[reference], least_fst)
    independent = reference[without_first_order(fit.kinship)]
    design = np.column_stack([design, np.zeros((len(design), fit.components.ancestry.shape[1]))])
    if len(rows) == len(reference):
        design[rows], weights[rows] = fit.design, fit.weights
    else:
        common = (fit.kinship.sum(axis=1) - fit.kinship.diagonal()).max() > _COMMON * len(reference)
        independent = independent if common else rows
        if common or fit.components.ancestry.size:
            fit.extend(rows, design, weights if common else None)
    ancestry = Ancestry.fit(states, rows, loci, design, weights)
    return Structure(
        ancestry,
        fit.fst(),
        reference,
        fit.components.leading,
        stocks,
        independent,
        fit.spread,
        fit.hidden_families,
    )


class _Reference:
    components: Components
    hidden_families = False

    def __init__(
        self, dosages: Dosages, rows: Indices, given: Floats, dropout: Floats, least_fst: float
    ) -> None:
        self.dosages, self.rows, self.given = dosages, rows, given.shape[1]
        copies, called = dosages.copies(rows)
        # Dropout that is assumed but not there would make every pair look related.
        lacking = max(1 - (copies == 1).sum() / (called @ dosages.sd**2).sum(), 0)
        dropout = dropout * min(1, lacking / max(dropout.mean(), 1e-9))
        self.kinship = kinship_without_frequencies(copies, called, dropout)
        self.weights = family_weights(self.kinship, 1)
        values = (copies - dosages.mean) / dosages.sd * called
        self.design = given
        for _ in range(12):
            before = self.weights.sum() / self.design.shape[1]
            self.components = principal_components(
                values - self._regress(given, values)[1],
                self.weights,
                calls=(copies, called),
                related=self.kinship > 0,
                fitted=self.given,
                least_fst=least_fst,
            )
            if self.components.families is not None:
                self.hidden_families = True
                self.weights = family_weights(self.components.families, 1)
            self.design = np.column_stack([given, self.components.ancestry])
            for _ in range(2):  # Missing calls take what the sample's ancestry predicts.
                self.loadings, fitted = self._regress(self.design, values)
                values = np.where(called > 0, values, fitted)
            self.residuals = (values - fitted) * called, dosages.spread(fitted) * called
            self.kinship, self.spread = self._kinship(self.design, self.residuals)
            self.weights = family_weights(self.kinship, 15)
            if abs(self.weights.sum() / self.design.shape[1] / before - 1) < 0.015:
                break

    def _regress(self, design: Floats, values: Singles) -> tuple[Singles, Singles]:
        solver = 2 * coancestry_matrix(design, self.weights) @ (design.T * self.weights)
        loadings = solver.astype(np.float32) @ values
        return loadings, design.astype(np.float32) @ loadings

    def _kinship(self, design: Floats, residuals: tuple[Singles, Singles]) -> tuple[Floats, float]:
        coancestry = design @ coancestry_matrix(self.design, self.weights) @ self.design.T
        return kinship_of_residuals(residuals, self.residuals, coancestry.clip(max=MAX_COANCESTRY))

    def fst(self) -> float:
        if self.design.shape[1] == 1:
            return 0.0
        centred = self.design - np.average(self.design, axis=0, weights=self.weights)
        products = (centred.T * self.weights) @ centred @ (self.loadings @ self.loadings.T)
        num_loci = self.loadings.shape[1]
        largest = np.linalg.eigvals(products).real.max() / num_loci / self.components.noise
        return fst_of(largest, self.weights.sum(), num_loci)

    def extend(self, rows: Indices, design: Floats, weights: Floats | None) -> None:
        """Fill in all samples' coordinates, and their weights if relatives are common."""
        given, axes = self.loadings[: self.given], self.loadings[self.given :]
        for block, values, called in self.dosages.in_blocks(rows):
            rest = (values - design[block, : self.given] @ given) * called
            design[block, self.given :] = rest @ axes.T / (called @ axes.T**2).clip(1e-9)
            if weights is not None:
                fitted = design[block].astype(np.float32) @ self.loadings
                residuals = (values - fitted) * called, self.dosages.spread(fitted) * called
                kinship = self._kinship(design[block], residuals)[0] * (block[:, None] != self.rows)
                weights[block] = 1 / (1 + 2 * kinship.sum(axis=1) * len(rows) / len(self.rows))
