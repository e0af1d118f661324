"""Sharks per unit of target catch, by fleet and period: as stated, or from observers' records."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ckmr_ibm.status.series import LARGEST_CV
from ckmr_ibm.tables.checks import check_one_species
from kinfinding.formats.tables.reading import Column
from kinfinding.formats.tables.units import AS_RATIO, AS_SHARE, IN_TONNES, Units, names_a_count
from kinfinding.formats.text.messages import counted, listed, quoted
from kinfinding.support.errors import InputError

FLEET = Column("fleet", "label", required=False, synonyms=("fishery", "flag"))
PERIOD = Column("period", "label", required=False)
_KEYS = ["fleet", "period", "first_year", "last_year"]
_FEW_RECORDS = 10
_SPAN = r"^(?P<first>\d{4})? ?(?:(?P<dash>[-\u2013]|to) ?(?P<last>\d{4})?)?$"


def _amount(name: str, units: Units, *synonyms: str) -> Column:
    """The unit of an se or of a weight depends on that of another column."""
    converted = name in ("ratio", "cv")
    return Column(
        name,
        "number",
        required=False,
        minimum=0,
        synonyms=synonyms,
        units=units,
        converted=converted,
    )


RATIO_COLUMNS = (
    FLEET,
    PERIOD,
    Column("first_year", "year", required=False, synonyms=("start_year", "year_from", "from")),
    Column("last_year", "year", required=False, synonyms=("end_year", "year_to", "to")),
    Column("year", "year", required=False, synonyms=("date", "set_date")),
    Column("species", "label", required=False),
    Column("trip", "label", required=False, synonyms=("trip_id",)),
    Column("vessel", "label", required=False, synonyms=("vessel_id", "vessel_name", "boat")),
    _amount("ratio", AS_RATIO),
    _amount("cv", AS_SHARE, "ratio_cv"),
    _amount("se", AS_RATIO, "ratio_se"),
    _amount("catch", IN_TONNES, "shark_catch", "shark", "sharks", "bycatch"),
    _amount("target_catch", IN_TONNES, "target"),
)


def fleet_name(fleet: object) -> str:
    return f"the fleet {quoted(fleet)}" if isinstance(fleet, str) and fleet else "the fishery"


def catch_ratios(
    table: pd.DataFrame, period_starts: Sequence[int], place: str, warnings: list[str]
) -> pd.DataFrame:
    """`fleet, period, first_year, last_year, ratio, cv, records`. An empty key sets no limit."""
    attrs, headings = table.attrs, table.attrs["headings"]
    check_one_species(table, place)
    is_observed = table[["catch", "target_catch"]].notna().all(axis=1).any()
    if is_observed and "ratio" in headings and table.duplicated([*_KEYS, "year"]).any():
        warnings.append(
            f"{place}: the rows are observed records, so the ratios are those of their total "
            f"weights, and the column {quoted(headings['ratio'])} was not used."
        )
        table = table.assign(ratio=np.nan)
    table = _with_periods(table, period_starts, place, warnings)
    if table["ratio"].notna().any():
        ratios = _stated(_with_se_as_share(table, attrs, place), place)
    elif is_observed:
        ratios = _observed(table, _unit(table, attrs, place, warnings), place, warnings)
    else:
        raise InputError(
            f"{place}: needs a column ratio, or observed weights in catch and target_catch. Add "
            "them, or name them as in --column catch=NAME --column target_catch=NAME."
        )
    if (unknown := ratios["cv"].isna() & (ratios["ratio"] > 0)).any():
        warnings.append(
            f"{place}: the ratio of {fleet_name(ratios['fleet'][unknown].iloc[0])} has no CV "
            f"({counted(int(unknown.sum()), 'such ratio')}), so the years that use it have no "
            "interval. Give a cv, or two or more observed records."
        )
    if (largest := ratios["ratio"].max()) > 1:
        warnings.append(
            f"{place}: a ratio of {largest:.3g} means {largest:.3g} t of sharks for each tonne of "
            "the target. If that is not meant, put the units in the headings, as in ratio (%), "
            "ratio (kg/t), or catch_kg and target_t."
        )
    return ratios.astype({"first_year": float, "last_year": float})


def _with_periods(
    table: pd.DataFrame, starts: Sequence[int], place: str, warnings: list[str]
) -> pd.DataFrame:
    has_period, is_stated = table[_KEYS[1:]].notna().any(axis=1), table["ratio"].notna().any()
    if len(starts):
        faults = {
            "ratios of its own": is_stated,
            "periods of its own": has_period.any(),
            "a row without a year": table["year"].isna().any(),
        }
        for fault in (fault for fault, applies in faults.items() if applies):
            raise InputError(
                f"--period-start: divides observed records by their year, but {place} has "
                f"{fault}. Leave the option out, or correct the table."
            )
        edges = np.array([np.nan, *sorted(set(starts)), np.nan])
        period = np.searchsorted(edges[1:-1], table["year"], side="right")
        first, last = table["year"].min(), table["year"].max()
        warnings += [
            f"--period-start {start}: divides no records, as {place} runs from {first} to {last}."
            for start in starts
            if not first < start <= last
        ]
        return table.assign(first_year=edges[period], last_year=edges[period + 1] - 1)
    # Periods written as 1971-1990, 1991 and 1992- need no counterpart in the landings.
    span = table["period"].dropna().astype(str).str.extract(_SPAN)
    if span["dash"].notna().any() and span[["first", "last"]].notna().any(axis=1).all():
        until = span["last"].where(span["dash"].notna(), span["first"])
        ends = {"first_year": span["first"], "last_year": until}
        years = {name: table[name].fillna(end.astype(float)) for name, end in ends.items()}
        table = table.assign(period=None, **years)
    if is_stated:
        table = table.assign(**{n: table[n].where(has_period, table["year"]) for n in _KEYS[2:]})
    return table


def _with_se_as_share(
    table: pd.DataFrame, attrs: Mapping[Hashable, Any], place: str
) -> pd.DataFrame:
    """An se is in its ratio's unit unless it names one."""
    own, of_ratio = attrs["units"].get("se"), attrs["units"].get("ratio")
    if own and own.name == "per cent" and own != of_ratio:
        raise InputError(
            f"{place}: {quoted(attrs['headings']['se'])} may be a share of the ratio or of the "
            "target catch. Head it cv (%) if it is the first, or else give it in the ratio's unit."
        )
    unit = own or of_ratio
    return table.assign(se=table["se"] * unit.size) if unit else table


def _stated(table: pd.DataFrame, place: str) -> pd.DataFrame:
    cv = table["cv"].fillna(table["se"] / table["ratio"].where(table["ratio"] > 0))
    faults = {
        "has no ratio. Fill it in, or delete the row": table["ratio"].isna(),
        f"has a cv above {LARGEST_CV}. Write 20% as 0.2": table["cv"] > LARGEST_CV,
        f"has an se above {LARGEST_CV} times its ratio. Give both in one unit": cv > LARGEST_CV,
    }
    for fault, where in faults.items():
        if where.any():
            raise InputError(
                f"{place}: a row of {fleet_name(table['fleet'][where].iloc[0])} {fault}."
            )
    return table[[*_KEYS, "ratio"]].assign(cv=cv, records=np.nan)


def _unit(
    table: pd.DataFrame, attrs: Mapping[Hashable, Any], place: str, warnings: list[str]
) -> float:
    """What turns the sharks' weights into the target's unit, as far as the headings say."""
    names = {name: attrs["headings"][name] for name in ("catch", "target_catch")}
    shark, target = (attrs["units"][name] for name in names)
    if bool(shark) != bool(target):
        warnings.append(
            f"{place}: {listed(names.values())} were taken to be weights in the same unit."
        )
    warnings += [
        f"{place}: {quoted(heading)} seems to count animals, but the ratio is one of weights. If "
        "so, the catches are wrong: multiply the column by the animals' mean weight."
        for name, heading in names.items()
        if names_a_count(heading) or (not attrs["units"][name] and _look_counted(table[name]))
    ]
    return shark.size / target.size if shark and target else 1.0


def _look_counted(values: pd.Series) -> bool:
    caught = values[values > 0]
    return len(caught) >= _FEW_RECORDS and (caught % 1 == 0).all() and (caught == 1).mean() > 0.1


def _observed(table: pd.DataFrame, unit: float, place: str, warnings: list[str]) -> pd.DataFrame:
    """The ratio of totals."""
    complete = table.dropna(subset=["catch", "target_catch"])
    complete = complete.assign(catch=complete["catch"] * unit)
    if lost := len(table) - len(complete):
        warnings.append(
            f"{place}: catch or target_catch is missing in {counted(lost, 'row')}, which the "
            "ratios leave out. If nothing was caught, write 0."
        )
    rows = []
    for _, group in complete.groupby(_KEYS, dropna=False):
        shark, target = group["catch"], group["target_catch"]
        key = group[_KEYS].iloc[0].to_dict()
        where = f"{place}: {fleet_name(key['fleet'])}{period_name(key)}"
        if not target.sum():
            raise InputError(f"{where} has no target catch, and so no ratio. Widen the period.")
        ratio = shark.sum() / target.sum()
        cv, count = _error(group, shark - ratio * target) if ratio else (np.nan, len(group))
        if not ratio:
            warnings.append(f"{where} has no shark on record, so its catch is put at exactly 0.")
        elif 1 < count < _FEW_RECORDS:
            warnings.append(f"{where} rests on {count} records, so its interval is too narrow.")
        rows.append({**key, "ratio": ratio, "cv": cv, "records": count})
    return pd.DataFrame(rows).astype({"fleet": object, "period": object})


def _error(group: pd.DataFrame, residuals: pd.Series) -> tuple[float, int]:
    """The CV and the number of records, which are rows, trips or vessels: the least precise."""
    rows = -1 - np.arange(len(group))
    found = []
    for names in ([], ["vessel", "year", "trip"], ["vessel"]):
        record = rows
        if names:
            shared = group.groupby(names, dropna=False).ngroup()
            record = np.where(group[names[-1]].isna(), rows, shared)
        sums = residuals.groupby(record).sum()
        if len(sums) > 1:
            found.append((float(sums.std() * np.sqrt(len(sums)) / group["catch"].sum()), len(sums)))
    return max(found, default=(np.nan, 1))


def period_name(key: dict) -> str:
    forms = {"period": " in {!r}", "first_year": " from {:.0f}", "last_year": " until {:.0f}"}
    return "".join(form.format(key[name]) for name, form in forms.items() if pd.notna(key[name]))
