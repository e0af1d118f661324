"""`ckmr advise` and `ckmr status`: catch advice, risk projections and conventional assessments."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ckmr_ibm.cli.common import (
    Columns,
    Force,
    Out,
    Seed,
    Set,
    parse_changes,
    parse_columns,
    show_results,
)

if TYPE_CHECKING:
    from ckmr_ibm.commands.results import Results

app = typer.Typer(
    help="Risk projections and conventional stock assessments.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

RiskInput = Annotated[
    str,
    typer.Argument(
        metavar="INPUT", help="duarte-2018, a TOML file of cases, or a folder made by run or fit."
    ),
]
SpeciesInput = Annotated[
    str,
    typer.Argument(metavar="INPUT", help="A scenario (file, name or folder), or brunel-2018."),
]
CatchInput = Annotated[
    Path,
    typer.Argument(metavar="INPUT", help="A simulated folder, or a table with year and tonnes."),
]
IndexInput = Annotated[
    Path,
    typer.Argument(
        metavar="INPUT",
        help="A simulated folder, or a table with year and index, and optionally cv, series, "
        "region, area and generation_years.",
    ),
]
IndexFiles = Annotated[
    list[Path] | None,
    typer.Option(
        "--index",
        metavar="FILE",
        help="A table with year and index, if INPUT has no index column. Repeatable.",
    ),
]
SettingsFrom = Annotated[
    str | None,
    typer.Option(
        "--scenario",
        metavar="SCENARIO",
        help="Take the [status] settings and the species from this scenario.",
    ),
]


@app.command()
def risk(
    source: RiskInput, out: Out, seed: Seed = 1, changes: Set = None, force: Force = False
) -> None:
    """Risk of quasi-extinction under a range of harvests."""
    from ckmr_ibm.commands.status.projections import status_risk

    results = status_risk(source, out=out, seed=seed, changes=parse_changes(changes), force=force)
    shown = ["case", "risk", "median_years", "category", "minimum_biomass", "yield"]
    show_results(results, results.tables["risk"][[*shown, "low_harvest_risk"]])


@app.command()
def growth_rate(
    source: SpeciesInput, out: Out, seed: Seed = 1, changes: Set = None, force: Force = False
) -> None:
    """The intrinsic rate of increase, from life history alone."""
    from ckmr_ibm.commands.status.projections import status_growth_rate

    _show(
        status_growth_rate(source, out=out, seed=seed, changes=parse_changes(changes), force=force)
    )


@app.command()
def catch_only(
    source: CatchInput,
    out: Out,
    scenario: SettingsFrom = None,
    seed: Seed = 1,
    changes: Set = None,
    columns: Columns = None,
    force: Force = False,
) -> None:
    """CMSY: stock status from catches and priors."""
    from ckmr_ibm.commands.status.assessments import status_catch_only

    results = status_catch_only(
        source,
        out=out,
        scenario=scenario,
        seed=seed,
        changes=parse_changes(changes),
        columns=parse_columns(columns),
        force=force,
    )
    _show(results)


@app.command()
def production(
    source: CatchInput,
    out: Out,
    index: IndexFiles = None,
    scenario: SettingsFrom = None,
    seed: Seed = 1,
    changes: Set = None,
    columns: Columns = None,
    force: Force = False,
) -> None:
    """The Bayesian Schaefer model: catches and an abundance index."""
    from ckmr_ibm.commands.status.assessments import status_production

    results = status_production(
        source,
        out=out,
        index=index or (),
        scenario=scenario,
        seed=seed,
        changes=parse_changes(changes),
        columns=parse_columns(columns),
        force=force,
    )
    _show(results)


@app.command()
def trend(
    source: IndexInput,
    out: Out,
    scenario: SettingsFrom = None,
    seed: Seed = 1,
    changes: Set = None,
    columns: Columns = None,
    force: Force = False,
) -> None:
    """Change over three generations, and the Red List category."""
    from ckmr_ibm.commands.status.assessments import status_trend

    results = status_trend(
        source,
        out=out,
        scenario=scenario,
        seed=seed,
        changes=parse_changes(changes),
        columns=parse_columns(columns),
        force=force,
    )
    show_results(results, results.tables["red_list"])


@app.command()
def cpue(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="LOGBOOK",
            help="A simulated folder, or a table with year, catch and effort for each set, and "
            "optionally area, quarter, targeting and vessel.",
        ),
    ],
    out: Out,
    model: Annotated[
        str | None,
        typer.Option(
            metavar="TERMS",
            help='As in "area + s(depth) + (1|vessel)". Default: those of area + quarter + '
            "targeting + (1|vessel) + (1|year:area) that the table has.",
        ),
    ] = None,
    seed: Seed = 1,
    columns: Columns = None,
    force: Force = False,
) -> None:
    """An abundance index from a logbook's catch rates."""
    from ckmr_ibm.commands.status.logbooks import status_cpue

    results = status_cpue(
        source, out=out, model=model, columns=parse_columns(columns), seed=seed, force=force
    )
    show_results(results, results.index.merge(results.tables["nominal"]))


@app.command()
def reconstruct(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="LANDINGS",
            help="A simulated folder, or a table with year and target_tonnes, and optionally "
            "fleet and reported_tonnes.",
        ),
    ],
    out: Out,
    ratios: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A table with ratio and cv, or with observed catch and target_catch; optionally "
            "by fleet, first_year and last_year.",
        ),
    ] = None,
    period_start: Annotated[
        list[int] | None,
        typer.Option(
            metavar="YEAR", help="Observed records get a new ratio from this year. Repeatable."
        ),
    ] = None,
    columns: Columns = None,
    force: Force = False,
) -> None:
    """Shark catches from the target species' catch and observed ratios."""
    from ckmr_ibm.commands.status.logbooks import status_reconstruct

    results = status_reconstruct(
        source,
        ratios=ratios,
        out=out,
        period_starts=period_start or (),
        columns=parse_columns(columns),
        force=force,
    )
    show_results(results, results.catches)


def _show(results: Results) -> None:
    from ckmr_ibm.report.status import latest

    show_results(results, latest(results.tables["estimates"]))


def advise(
    fit: Annotated[Path, typer.Argument(metavar="FIT", help="A folder made by fit or run.")],
    out: Out = Path("advice"),
    catches: Annotated[
        str | None,
        typer.Option(metavar="T,T,...", help="Tonnes a year. Default: about the last catch."),
    ] = None,
    until: Annotated[int | None, typer.Option(metavar="YEAR", help="Default: 30 years on.")] = None,
    chance: Annotated[
        float, typer.Option(metavar="P", help="Of the goal, for the largest catch.")
    ] = 0.6,
    by: Annotated[
        int | None, typer.Option(metavar="YEAR", help="When the goal is due. Default: --until.")
    ] = None,
    shares: Annotated[
        str | None,
        typer.Option(metavar="FLEET=SHARE,...", help="Of the catch. Default: those of the last."),
    ] = None,
    ban: Annotated[
        float | None,
        typer.Option(metavar="MORTALITY", help="All is released, and this share of it dies."),
    ] = None,
    seed: Seed = 1,
    force: Force = False,
) -> None:
    """Give a fitted stock's status, and project it under a range of catches."""
    from ckmr_ibm.commands.advice import advise
    from kinfinding.support.errors import InputError

    try:
        tonnes = None if catches is None else [float(part) for part in catches.split(",")]
        parts = [part.rpartition("=") for part in shares.split(",")] if shares else []
        by_fleet = {name.strip(): float(share) for name, _, share in parts}
    except ValueError as error:
        raise InputError(
            f"--catches or --shares: {error}. Write them like --catches 0,500,1000 and --shares "
            "longline=0.7,gillnet=0.3."
        ) from None
    results = advise(
        fit,
        out=out,
        catches=tonnes,
        until=until,
        chance=chance,
        by=by,
        shares=by_fleet or None,
        ban=ban,
        seed=seed,
        force=force,
    )
    show_results(results, results._overview())
