"""Whether the model fits, and so whether the stated error rates can be trusted.

Three things are held against what the fitted model predicts: the genotypes, the scores of the bulk
of pairs, and the pattern of the calls. A test fails only if the misfit is both beyond chance and
large. See "The verdict" in docs/methods/kin-finding.md.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from kinfinding.calling.close_kin import CLOSE
from kinfinding.calling.evidence import Evidence
from kinfinding.calling.families import is_among
from kinfinding.genotypes import code_alleles
from kinfinding.likelihood.states import Indices
from kinfinding.quality.ledger import NOT_IN_EQUILIBRIUM
from kinfinding.support.errors import Doubt

_FEW_SAMPLES, _FEW_PARENTS = 30, 3.0
WIDE, _VERY_WIDE, _HIGH_SIGNAL = 1.25, 1.8, 1.15
_LIMITS = {"genotypes": 0.2, "scores": 0.2, "pedigree": 0.25}
"""The misfit at which each test fails."""
_CHANCE = 4.0  # Standard deviations that are taken off each misfit.
_PATHS, _FEWEST_PATHS = 2000, 10
_MANY_RELATIVES = 8


def judge(
    evidence: Evidence, pairs: Indices, kin: np.ndarray, summary: Mapping[str, Any]
) -> tuple[dict[str, float], list[Doubt]]:
    """The misfit in each test; and the reasons for distrust, with the likeliest cause first.

    `pairs` are the rows of the samples that were called `kin`.
    """
    kept = evidence.samples.is_kept[pairs].all(axis=1)
    tests = {
        "genotypes": _genotypes(evidence),
        "scores": _scores(evidence),
        "pedigree": _pedigree(evidence, pairs[kept], kin[kept], summary),
    }
    failed = {name: text for name, (misfit, text) in tests.items() if misfit > _LIMITS[name]}
    # Faulty genotypes can cause all the rest.
    first = [failed.pop("genotypes")] if "genotypes" in failed else []
    misfits = {name: round(max(float(misfit), 0.0), 4) for name, (misfit, _) in tests.items()}
    return misfits, [
        Doubt(text) for text in (*first, *_known_causes(evidence, summary), *failed.values())
    ]


def _genotypes(evidence: Evidence) -> tuple[float, str]:
    """The largest relative gap between the calls and the model, in three kinds of genotype."""
    seen, expected = np.zeros((2, 3))
    for part in evidence.scorer.chances:
        low, high = code_alleles(part.group.alleles.shape[1])
        kind = np.eye(3)[np.where(low != high, 1, 2 * (low > 0))]
        places = evidence.scorer.states.starts[part.group.loci, None] + 1 + np.arange(len(low))
        counts = evidence.findings.counts[places]
        seen += counts.sum(axis=0) @ kind
        expected += counts.sum(axis=1) @ part.joint[0].sum(axis=2) @ kind
    # Relative to a tenth of the calls at least, since a rare kind of genotype says little.
    gaps = np.abs(seen - expected) - _CHANCE * np.sqrt(expected)
    gaps /= np.maximum(expected, expected.sum() / 10)
    worst, loci = int(gaps.argmax()), evidence.loci.tally()
    what = ("homozygotes of the first allele", "heterozygotes", "homozygotes of other alleles")
    cause = (
        "Check how the calls were coded, filtered or merged, and whether loci are duplicated in "
        "the genome, or the samples are hybrids or mixtures of DNA."
    )
    failed = loci.get(NOT_IN_EQUILIBRIUM, 0)
    if (share := failed / (failed + len(evidence.loci.kept)) - 0.1) > gaps[worst]:
        return share, f"{failed:,} loci are far from Hardy-Weinberg proportions. {cause}"
    return gaps[worst], (
        f"The genotypes do not fit the model: there are {seen[worst] / expected[worst]:.2f} times "
        f"as many {what[worst]} as the allele frequencies imply. {cause}"
    )


def _scores(evidence: Evidence) -> tuple[float, str]:
    """The largest gap between the distribution of random pairs' scores and the fitted one."""
    scorer, mixture = evidence.scorer, evidence.mixture
    scores = np.sort(scorer.random_pairs.among(evidence.samples.is_kept).adjusted)
    if len(scores) < _FEW_SAMPLES or mixture.curves.panel.information < 1:
        return 0.0, ""
    points = np.quantile(scores, np.linspace(0.05, 0.95, 19))
    above = mixture.above(points).sum(axis=0)
    for kin in ("POP", "FSP"):
        above += evidence.classifier.sizes[CLOSE.index(kin)] * mixture.curves.tail(kin, points)
    above -= (1 - 1 / mixture.unrelated_tail) * mixture.above(points)[-1]
    # Scores may be out by a tenth of the way to half siblings, which moves no call.
    slack = (mixture.curves.mean("HSP") - mixture.curves.mean("UP")) / 10
    most, least = (1 - np.searchsorted(scores, points + s) / len(scores) for s in (-slack, slack))
    gaps = np.maximum(above / mixture.num_pairs - most, least - above / mixture.num_pairs)
    return gaps.max() - _CHANCE / 2 / np.sqrt(len(scores)), (
        f"The scores of the bulk of pairs do not fit the model: {gaps.max():.0%} of the pairs are "
        "not where it puts them. Stocks or batches that could not be told apart are the usual "
        "cause. If you know them, give them in the columns 'stock' and 'plate' of the sample table."
    )


def _pedigree(
    evidence: Evidence, pairs: Indices, kin: np.ndarray, summary: Mapping[str, Any]
) -> tuple[float, str]:
    """The largest share of one class of calls that no pedigree could hold, beyond stated errors."""
    errors, count = summary["close_kin_errors"], len(evidence.samples.kept)
    called = {name: pairs[kin == name] for name in ("POP", "FSP", "HSP")}
    false = {
        name: min(errors[name]["expected_false"] / max(len(called[name]), 1), 1)
        for name in ("POP", "FSP")
    }
    found = {"": 0.0}
    if len(parents := called["POP"]):
        surplus = len(parents) * (1 - false["POP"]) / (2 * count) - 1
        found["there are over two POPs for each animal"] = surplus
    if len(ends := _ends_of_paths(parents)):
        closed = is_among(ends, parents).mean() - _margin(parents) - 2 * false["POP"]
        share = min(closed, _in_paths(parents, false["POP"]))
        found["three animals are often all called each other's parent"] = share
    if len(ends := _ends_of_paths(full := called["FSP"])):
        right = (1 - errors["FSP"]["missed_interval"][1]) * (1 - false["FSP"]) ** 2
        closed = is_among(ends, full).mean() + _margin(full)
        share = min(right - closed, _in_paths(full, false["FSP"]))
        found["two full siblings of one animal are often not called full siblings"] = share
    # An animal has two parents, so about half of any two of its siblings are siblings too.
    if 2 * len(called["HSP"]) > _MANY_RELATIVES * count:
        related = is_among(_ends_of_paths(called["HSP"]), evidence.candidates.pairs).mean()
        true = max(1 - summary["expected_false_positives"] / len(called["HSP"]), 0)
        least = 0.2 * true**2 * evidence.mixture.curves.tail("HSP", evidence.floor)[0]
        found["animals have many half siblings that are not related to each other"] = (
            1 - related / max(least, 1e-9)
        )
    mothers = evidence.records.mother_pairs(evidence.samples.is_kept)
    if len(mothers):
        missed = 1 - is_among(mothers, parents).mean() - errors["POP"]["missed_interval"][1]
        found["many known mothers are not called POP with their young"] = missed - _margin(mothers)
    if overruled := evidence.overruled.sum():
        surplus = overruled - 3 * errors["POP"]["expected_overruled"]
        share = surplus / (overruled + len(parents)) - 1 / np.sqrt(overruled)
        found["many pairs with the genes of parent and offspring are too close in age"] = share
    worst = max(found, key=found.__getitem__)
    return found[worst], (
        f"No pedigree could hold these calls: {worst}. Inbreeding, hidden stocks, mixed-up samples "
        "or errors that the model does not know of can cause this. See pedigree_conflicts.csv."
    )


def _ends_of_paths(pairs: Indices) -> Indices:
    """A and C, of random paths A-B-C along the pairs. None if there are only a few paths."""
    links = np.concatenate([pairs, pairs[:, ::-1]])
    links = links[np.argsort(links[:, 0], kind="stable")]
    degree = np.bincount(links[:, 0])[links[:, 0]]
    if (degree > 1).sum() < 2 * _FEWEST_PATHS:
        return pairs[:0]
    random, starts = np.random.default_rng(0), np.searchsorted(links[:, 0], links[:, 0])
    first = random.choice(np.flatnonzero(degree > 1), _PATHS)
    step = first - starts[first] + random.integers(1, degree[first])
    return np.column_stack([links[first, 1], links[starts[first] + step % degree[first], 1]])


def _in_paths(pairs: Indices, false: float) -> float:
    """The share of the pairs that touch another, beyond the three that each false one can join."""
    return float((np.bincount(pairs.ravel())[pairs] > 1).any(axis=1).mean() - 3 * false)


def _margin(pairs: Indices) -> float:
    """For chance, in a share of these pairs."""
    return float(1 / np.sqrt(len(pairs)))


def _known_causes(evidence: Evidence, summary: Mapping[str, Any]) -> Iterator[str]:
    if restored := evidence.findings.restored_calls:
        yield (
            "The file has no homozygous reference calls (0/0), as happens when VCFs of single "
            f"samples are merged. So its {restored:,} missing calls were read as 0/0, although "
            "some are truly missing. Call the samples jointly, or merge gVCFs."
        )
    if evidence.findings.structure.hidden_families:
        yield (
            "The samples fall into groups and lack heterozygotes. The groups look like families "
            "with dropout or null alleles, and were treated so. If they are stocks, most of the "
            "pairs are false: give the stocks in a column 'stock' of the sample table."
        )
    if summary["num_samples"] >= _FEW_SAMPLES and summary["effective_samples"] < _FEW_PARENTS:
        yield (
            "The samples seem to be the young of one or two couples, so their allele frequencies "
            "hide their kinship. Add unrelated animals of the same stock. If they are no family, "
            "the calls have far too many heterozygotes: check the coding and the filters."
        )
    if summary["num_samples"] < _FEW_SAMPLES:
        yield (
            f"Only {summary['num_samples']} samples: allele frequencies are poorly known, so the "
            "error rates are unreliable at this size."
        )
    curves = evidence.mixture.curves
    if curves.signal > _HIGH_SIGNAL:
        yield (
            "The pairs called HSP are more alike than half-siblings should be. They may be parents "
            "and offspring with many miscalls, or inbred. Genotype some samples twice, or give "
            "known mothers or a higher error_rate."
        )
    # On a dense panel the chance part of a score is too small to matter, however widened.
    widened = curves.inflation > WIDE and curves.sd("UP") > curves.sd("HSP") / 2
    # Very distant kinship explains some of it in a small stock, and more on a denser panel.
    beyond = curves.inflation > _VERY_WIDE and curves.sd("UP") > 0.75 * curves.sd("HSP")
    if widened and (beyond or not evidence.mixture.is_small_stock):
        yield (
            f"Scores of unrelated pairs spread {curves.inflation:.1f} times as widely as they "
            "should. Stocks that could not be told apart, or linked loci, can cause this. The "
            "threshold allows for it, but the error rates are rough. If you know the stocks, "
            "give them in a column 'stock' of the sample table."
        )
    if evidence.diagnostic_panel:
        yield (
            "These loci tell the stocks or species apart, but hardly vary within them, so they "
            "cannot show kin or duplicates. No pairs were sought. Genotype loci that vary within "
            "each stock."
        )
    elif evidence.inbred_lines:
        yield (
            "The samples are a few distinct animals with almost no heterozygotes, like inbred "
            "lines or separate stocks. Kin cannot be told among them, so only duplicates are "
            "listed."
        )
    if evidence.num_unjudged:
        yield (
            f"{evidence.num_unjudged:,} pairs have under a tenth of the usual information in "
            "common, so they were not called, and any kin among them are missed. Keep only the "
            "loci that every batch has, or raise min_sample_call_rate."
        )
