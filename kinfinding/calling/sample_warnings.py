"""What a user must be told about the samples and the loci."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kinfinding.calling.evidence import Evidence
from kinfinding.likelihood.states import Indices
from kinfinding.quality import ledger
from kinfinding.quality.findings import POOR_DROPOUT, POOR_MISCALL
from kinfinding.quality.stock_labels import FEWEST_IN_STOCK
from kinfinding.settings import Settings
from kinfinding.support.errors import Doubt

_NAMED = 8
_SPECIES = 0.3
_MANY_INBRED, _NOISY = 0.05, 0.05
_REPORTED_APART = (ledger.DUPLICATE, ledger.SEX_LINKED, ledger.LINKED)


def about_samples(evidence: Evidence, settings: Settings) -> Iterator[str]:
    yield from _stocks(evidence, settings)
    yield from _quality(evidence)
    yield from _sexes(evidence, settings)
    yield from _dropped(evidence)


def _names(evidence: Evidence, samples: Indices) -> str:
    more = f" and {len(samples) - _NAMED:,} more" if len(samples) > _NAMED else ""
    return ", ".join(evidence.samples.ids[samples[:_NAMED]]) + more


def _dropped_for(evidence: Evidence, reason: str) -> Indices:
    return np.flatnonzero(evidence.samples.reasons == reason)


def _stocks(evidence: Evidence, settings: Settings) -> Iterator[str]:
    findings, records = evidence.findings, evidence.records
    fst, kept = findings.structure.fst, evidence.samples.kept
    if fst > settings.max_structure:
        sizes = ", ".join(f"{name}: {count:,}" for name, count in findings.stocks.items())
        yield (
            f"The samples show population structure: they are a mixture of stocks (Fst about "
            f"{fst:.2g}; {sizes}; see 'stock' in qc_samples.csv). Each sample was given allele "
            "frequencies for its own ancestry, so the calls allow for this. An estimate of "
            "abundance does not, unless you fit each stock apart or use regions."
        )
    if fst > _SPECIES:
        others = kept[evidence.samples.labels["stock"][kept] != next(iter(findings.stocks))]
        yield (
            "The groups differ as much as separate species do. Check the species of the samples "
            f"outside the largest group: {_names(evidence, others)}."
        )
    if len(findings.relabelled):
        yield (
            "These samples fit another stock much better than the one that they are labelled with, "
            f"and were treated as its members: {_names(evidence, findings.relabelled)}. They may "
            "be strays, or mislabelled."
        )
    unused = [name for name in records.stock_names if name not in findings.stocks]
    if unused and len(records.stock_names) > 1:
        yield (
            f"The stock labels {', '.join(unused[:_NAMED])} were not used: that needs two or more "
            f"stocks with {FEWEST_IN_STOCK} samples each. Their samples were placed by genotype."
        )
    if len(strays := _dropped_for(evidence, ledger.STRAY)):
        yield (
            f"These samples look like strays from another stock: {_names(evidence, strays)}. They "
            "resemble each other no more than unrelated members of such a stock would, so they "
            "were dropped and not called kin. If they are one litter with poor DNA, keep them by "
            "setting max_structure to 1."
        )
    if len(strangers := _dropped_for(evidence, ledger.IMPROBABLE)):
        yield (
            f"Samples dropped for improbable genotypes: {_names(evidence, strangers)}. They may be "
            "another species, or strays that show population structure; kin among them were not "
            "sought."
        )


def _quality(evidence: Evidence) -> Iterator[str]:
    findings, errors, found = evidence.findings, evidence.errors, evidence.samples.statistics
    if findings.likelihoods_unusable:
        yield (
            "The file's genotype likelihoods imply far more heterozygotes than its allele "
            "frequencies allow, so only the likeliest genotypes were used. They may be posterior "
            "chances, or imputed. If you can, give the read counts or the raw likelihoods."
        )
    if len(poor := findings.poor):
        yield (
            f"Samples with poor DNA: {_names(evidence, poor)}. They average "
            f"{found['dropout_rate'][poor].mean():.0%} dropout and "
            f"{found['error_rate'][poor].mean():.1%} miscalls, against {errors.dropout:.0%} and "
            f"{errors.miscall:.1%} in good samples. Their scores allow for that; see "
            "qc_samples.csv. Slight inbreeding also reads as dropout."
        )
    inbreeding = np.nan_to_num(found["inbreeding"]) * evidence.samples.is_kept
    if count := np.count_nonzero(inbreeding):
        inbred = np.argsort(-inbreeding, kind="stable")[:count]
        # The trials behind the stated rates have no inbred animals.
        highly = evidence.scorer.individuals.is_highly_inbred[evidence.samples.kept].sum()
        yield (Doubt if highly > _MANY_INBRED * len(evidence.samples.kept) else str)(
            f"Inbred samples: {_names(evidence, inbred)}. Their mean inbreeding coefficient is "
            f"{inbreeding[inbred].mean():.2f}; see qc_samples.csv. They lack heterozygotes in "
            "runs, or more than their missing calls can explain. Their scores allow for that, but "
            "their half-siblings can be called full siblings. If the cause is poor DNA and not "
            "inbreeding, give its dropout_rate."
        )
    plates = [
        f"{name} ({plate['dropout_rate']:.0%} dropout, {plate['error_rate']:.1%} miscalls)"
        for name, plate in findings.plates.items()
        if plate["dropout_rate"] > errors.dropout + POOR_DROPOUT
        or plate["error_rate"] > errors.miscall + POOR_MISCALL
    ]
    if plates:
        yield f"Plates that are worse than the others: {', '.join(plates)}."
    reads = evidence.scorer.individuals.reads
    if reads and reads.model and reads.model.copies:
        yield (
            f"Some {reads.model.copies:.0%} of the reads look like PCR copies of other reads. The "
            "scores allow for that, but such reads add nothing. Remove them before calling, if you "
            "can, and start the next library from more DNA."
        )
    elif errors.dropout > POOR_DROPOUT:
        advice = (
            "Few reads do not explain it; too little DNA, or inbreeding, would."
            if reads
            else "If the cause is few reads, give a file that has the read counts."
        )
        yield (
            f"Even in the good samples, about {errors.dropout:.0%} of heterozygotes are read as "
            f"homozygotes. The scores allow for that. {advice}"
        )
    if errors.miscall > _NOISY and errors.source != "assumed":
        slips = f", and {errors.slip:.0%} of those are one repeat off" * bool(errors.slip)
        yield (
            f"About {errors.miscall:.0%} of alleles are miscalled{slips} ({errors.source}). The "
            "scores allow for that. Check it by genotyping some samples twice."
        )
    if len(mixed := _dropped_for(evidence, ledger.CONTAMINATED)):
        yield (
            f"Samples dropped because their reads show a second animal: {_names(evidence, mixed)}. "
            "See 'contamination' in qc_samples.csv, and max_contamination."
        )


def _sexes(evidence: Evidence, settings: Settings) -> Iterator[str]:
    sex, mismatches = evidence.findings.sex, evidence.findings.sex_mismatches
    if sex.loci.any():
        fate = "kept, as keep_sex_linked asks" if settings.keep_sex_linked else "set aside"
        text = f"Sex-linked loci {fate}: {sex.loci.sum():,}."
        if (sex.sex >= 0).any():
            text += f" They give the sex of {(sex.sex >= 0).sum():,} samples in qc_samples.csv"
            text += ", if males are XY." if sex.assumed_xy else "."
        yield text
    if len(mismatches):
        yield (
            f"Genetic sex differs from the field record for {_names(evidence, mismatches)}. Check "
            "the records, and whether tubes were swapped."
        )


def _dropped(evidence: Evidence) -> Iterator[str]:
    for what, record, limit in (("samples", evidence.samples, 0.05), ("loci", evidence.loci, 0.2)):
        dropped = {why: n for why, n in record.tally().items() if why not in _REPORTED_APART}
        if sum(dropped.values()) > limit * len(record.ids):
            causes = ", ".join(f"{why}: {count:,}" for why, count in dropped.items())
            yield (
                f"Quality control dropped {sum(dropped.values()):,} of {len(record.ids):,} {what} "
                f"({causes}). See qc_{what}.csv."
            )
    if (linked := evidence.loci.tally().get(ledger.LINKED, 0)) > 0.2 * len(evidence.loci.ids):
        yield (
            f"{linked:,} loci were left out because they are in strong linkage disequilibrium with "
            "a neighbour that was kept. They would add little; see max_linkage_r2."
        )
    if len(homozygous := _dropped_for(evidence, ledger.HOMOZYGOUS)):
        yield (
            f"Samples dropped for a lack of heterozygotes: {_names(evidence, homozygous)}. Poor "
            "DNA, inbreeding or another species can cause it; see max_heterozygote_deficit."
        )
    if copies := evidence.samples.tally().get(ledger.DUPLICATE, 0):
        yield (
            f"Duplicate samples (replicates, recaptures or clones) dropped: {copies:,}. One of "
            "each set was kept, and the pairs are listed as DUP."
        )
