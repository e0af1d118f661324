"""Everything that a user can adjust in kin-finding."""

from __future__ import annotations

from pydantic import Field, NonNegativeFloat, PositiveFloat

from kinfinding.support.strict import Table


class Settings(Table):
    """Kin-finding. These are also the keys of a scenario's `[kinfinding]` table."""

    max_false_positives: PositiveFloat | None = None
    """Expected number of more distant pairs called HSP, over the whole study. If left out it is 1,
    unless that would lose so many HSPs that a lower threshold gives a better estimate."""
    threshold: float | None = None
    """The PLOD from which a pair is called HSP. It takes priority over `max_false_positives`."""

    error_rate: float = Field(default=0.005, gt=0, le=0.35)
    """Chance that an allele is miscalled, assumed unless it can be estimated."""
    dropout_rate: float = Field(default=0.0, ge=0, le=0.5)
    """Chance that a heterozygote is read as a homozygote, assumed unless it can be estimated."""
    estimate_errors: bool = True
    """Estimate miscalls and dropout from the data: for the study, each plate and each sample."""
    use_reads: bool = True
    """Use the file's read counts or genotype likelihoods, if it has any, in place of its calls."""
    chromosomes: int = Field(default=41, ge=1, le=1000)
    """Chromosomes in the genome model, which sets the spread of scores when HSPs are few."""
    morgans: float = Field(default=1.0, ge=0.01, le=10)
    """Map length of each chromosome in the genome model."""
    min_pairs_to_fit: int = Field(default=40, ge=1)
    """Second-order pairs needed to take the spread from the data instead of the genome model."""

    min_parent_age: NonNegativeFloat = 1.0
    """Animals born fewer years apart than this cannot be parent and offspring."""
    age_margin: NonNegativeFloat = 0.0
    """Years by which the gap between two recorded birth years may be wrong."""

    min_locus_call_rate: float = Field(default=0.7, ge=0, le=1)
    """Drop loci called in a smaller share of the samples."""
    min_allele_frequency: float = Field(default=0.0, ge=0, lt=0.5)
    """Drop loci whose minor alleles together are rarer. Monomorphic loci are always dropped."""
    max_null_frequency: float = Field(default=0.25, ge=0, le=0.9)
    """The Hardy-Weinberg test keeps a locus if a null allele up to this frequency explains it."""
    min_hardy_weinberg_p: float = Field(default=1e-6, ge=0, lt=1)
    """Drop loci with a smaller Hardy-Weinberg p-value; 0 keeps all."""
    min_locus_difference: float = Field(default=0.1, ge=0, le=0.5)
    """Drop one of two loci that disagree less than this share of what chance gives; 0 keeps all."""
    max_linkage_r2: float = Field(default=0.5, gt=0, le=1)
    """Drop one of two neighbouring SNPs whose squared correlation is higher; 1 keeps all."""
    keep_sex_linked: bool = False
    """Score sex-linked and mitochondrial loci as if they were autosomal, and do not drop them."""

    min_sample_call_rate: float = Field(default=0.7, ge=0, le=1)
    """Drop samples called at a smaller share of the loci."""
    max_heterozygote_excess: NonNegativeFloat = 0.1
    """Drop outlying samples with this share more heterozygotes than is typical (contamination)."""
    max_contamination: float = Field(default=0.03, ge=0, le=0.5)
    """Drop samples in which a larger share of the reads is from another animal; 0.5 keeps all."""
    max_heterozygote_deficit: float = Field(default=0.25, ge=0, le=1)
    """Drop outlying samples that surely have this share fewer heterozygotes than is typical."""
    heterozygosity_sd: PositiveFloat = 5.0
    """Standard deviations from which a sample's heterozygosity is outlying."""
    improbable_sd: PositiveFloat = 6.0
    """Drop samples whose alleles are this many standard deviations rarer than is typical."""
    max_families: int = Field(default=10, ge=1)
    """Drop samples with more mutually unrelated relatives than this plus 3 times the mean."""
    max_relatives: int | None = Field(default=None, ge=1)
    """Drop samples with more close relatives than this, even if they are all one family."""
    max_structure: PositiveFloat = 0.002
    """Correct for stocks and strays that differ by more than this Fst; 1 seeks none."""

    max_candidates: int = Field(default=1_000_000, ge=100)
    """Most pairs held for exact scoring. Beyond it the floor is raised, with a warning."""

    @property
    def budget(self) -> float:
        """Of false HSPs."""
        return self.max_false_positives or 1.0
