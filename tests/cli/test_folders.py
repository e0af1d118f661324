import json
import os
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ckmr_ibm import InputError
from ckmr_ibm.store.provenance import read_provenance
from tests.cli.publishing import make, output_folder, snapshot


def contents(folder):
    return {k: v.decode() for k, v in snapshot(folder).items() if k != "provenance.json"}


def recorded(folder):
    steps = read_provenance(folder)["steps"]
    return {name: step for step, entry in steps.items() for name in entry["files"]}


def test_the_same_run_may_be_repeated_and_another_needs_force(tmp_path):
    make(tmp_path, "simulate", 1, ["a"])
    make(tmp_path, "simulate", 1, ["a"])
    with pytest.raises(InputError, match=r"other seed.*--force"):
        make(tmp_path, "simulate", 2, ["a"])
    assert contents(tmp_path) == {"a": "simulate 1"}


def test_force_clears_what_rested_on_the_old_run_and_nothing_of_the_users(tmp_path):
    make(tmp_path, "simulate", 1, ["a", "b"])
    make(tmp_path, "fit", 1, ["c"])
    (tmp_path / "notes").write_text("mine")
    make(tmp_path, "simulate", 2, ["a"], force=True)
    assert contents(tmp_path) == {"a": "simulate 2", "notes": "mine"}


@pytest.mark.parametrize("force", [False, True])
@pytest.mark.parametrize("wanted", ["figures", "figures/a.png"])
def test_a_users_own_file_is_never_replaced(wanted, force, tmp_path):
    (tmp_path / "figures").write_text("mine")
    with pytest.raises(InputError, match=r"figures: exists.*move or rename"):
        make(tmp_path, "simulate", 1, [wanted], force)
    assert contents(tmp_path) == {"figures": "mine"}


def test_a_file_that_appears_during_the_work_is_not_replaced_either(tmp_path):
    with (
        pytest.raises(InputError, match="a: exists"),
        output_folder(tmp_path, "fit", {}, files=["a"], force=True) as staging,
    ):
        (staging / "a").write_text("ours")
        (tmp_path / "a").write_text("mine")
    assert contents(tmp_path) == {"a": "mine"}


def test_an_edited_result_needs_force_and_is_then_kept(tmp_path):
    make(tmp_path, "simulate", 1, ["a"])
    make(tmp_path, "fit", 1, ["b"])
    for number in (1, 2):
        (tmp_path / "a").write_text(f"edit {number}")
        with pytest.raises(InputError, match=r"a: has been edited.*--force"):
            make(tmp_path, "simulate", 1, ["a"])
        assert f"backup-{number}" in make(tmp_path, "simulate", 1, ["a"], force=True)[0]
    assert contents(tmp_path) == {"a": "simulate 1", "backup-1/a": "edit 1", "backup-2/a": "edit 2"}


def test_other_results_from_the_same_settings_clear_what_rested_on_them(tmp_path):
    make(tmp_path, "find-kin", 1, ["a"])
    make(tmp_path, "fit", 1, ["b"])
    make(tmp_path, "status risk", 1, ["c"], inputs=[tmp_path / "b"])
    make(tmp_path, "design", 1, ["d"])
    assert make(tmp_path, "find-kin", 1, ["a"]) == []
    assert "fit and status risk" in make(tmp_path, "find-kin", 1, ["a"], text="upgraded")[0]
    assert contents(tmp_path) == {"a": "upgraded", "d": "design 1"}


def test_an_input_is_not_removed_with_the_results_that_it_is_one_of(tmp_path):
    make(tmp_path, "find-kin", 1, ["a"])
    make(tmp_path, "fit", 1, ["b"])
    with pytest.raises(InputError, match="b: is one of the inputs"):
        make(
            tmp_path,
            "find-kin",
            2,
            ["a"],
            force=True,
            inputs=[tmp_path / ".." / tmp_path.name / "b"],
        )


def test_another_commands_file_is_renamed_and_only_with_force(tmp_path):
    make(tmp_path, "fit", 1, ["estimates.csv"])
    with pytest.raises(InputError, match=r"made by ckmr fit.*--force"):
        make(tmp_path, "status trend", 1, ["estimates.csv"])
    make(tmp_path, "status trend", 1, ["estimates.csv"], force=True)
    assert contents(tmp_path) == {"estimates.csv": "status trend 1", "fit-estimates.csv": "fit 1"}


@pytest.mark.skipif(os.name == "nt", reason="needs links")
def test_a_link_is_the_users_own(tmp_path):
    make(tmp_path, "fit", 1, ["a"])
    (tmp_path / "a").unlink()
    (tmp_path / "a").symlink_to("elsewhere")
    with pytest.raises(InputError, match="a: exists"):
        make(tmp_path, "fit", 2, ["a"], force=True)
    assert os.readlink(tmp_path / "a") == "elsewhere"


def test_files_are_made_in_a_folder_with_the_usual_permissions(tmp_path):
    """On Windows a file keeps the permissions of the folder in which it was made."""
    (tmp_path / "usual").mkdir()
    with output_folder(tmp_path, "fit", {}, files=[], force=False) as staging:
        between = [path for path in (staging, *staging.parents) if tmp_path in path.parents]
        assert {path.stat().st_mode for path in between} == {(tmp_path / "usual").stat().st_mode}


def test_a_second_writer_is_turned_away_and_the_first_is_unharmed(tmp_path):
    with output_folder(tmp_path, "fit", {}, files=["a"], force=False) as staging:
        (staging / "a").write_text("first")
        with pytest.raises(InputError, match="another ckmr command is writing"):
            make(tmp_path, "fit", 2, ["a"], force=True)
    assert contents(tmp_path) == {"a": "first"}


NAMES = st.sampled_from(["a", "b", "sub/c", "sub", "report.html", "fit-report.html", "fit-a"])
COMMANDS = st.tuples(
    st.sampled_from(["simulate", "find-kin", "fit", "design"]),
    st.integers(1, 2),
    st.lists(NAMES.filter(lambda name: name != "sub"), unique=True, min_size=1),
    st.booleans(),
)


@given(st.lists(COMMANDS | NAMES, min_size=4, max_size=12))
def test_no_history_loses_a_users_text_or_leaves_a_false_record(tmp_path_factory, history):
    folder, mine, edits = tmp_path_factory.mktemp("history"), {}, {}
    for number, event in enumerate(history):
        before = contents(folder)
        if isinstance(event, str):
            with suppress(OSError):
                (folder / event).parent.mkdir(exist_ok=True)
                (folder / event).write_text(f"user {number}")
                edits.pop(before.get(event), None)
                if event in recorded(folder):
                    edits[f"user {number}"] = event
                else:
                    mine[event] = f"user {number}"
            continue
        try:
            make(folder, *event)
        except InputError:
            assert contents(folder) == before
            continue
        now = contents(folder)
        assert mine.items() <= now.items() and set(edits) <= set(now.values())
        assert all(now[name] == f"{event[0]} {event[1]}" for name in event[2])
        for name, text in now.items():
            assert text.startswith("user") or text.startswith(recorded(folder)[name])


def test_a_later_step_keeps_the_earlier_report(tmp_path):
    make(tmp_path, "find-kin", 1, ["report.html"])
    make(tmp_path, "fit", 1, ["report.html"])
    assert contents(tmp_path) == {"report.html": "fit 1", "find-kin-report.html": "find-kin 1"}


def test_a_run_that_fails_changes_nothing(tmp_path):
    make(tmp_path / "old", "simulate", 1, ["a"])
    for name in ("old", "new"):
        with (
            pytest.raises(KeyboardInterrupt),
            output_folder(tmp_path / name, "simulate", {}, files=["a"], force=True) as staging,
        ):
            (staging / "a").write_text("half")
            raise KeyboardInterrupt
    assert contents(tmp_path / "old") == {"a": "simulate 1"}
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "Upgrade"),
        ({"steps": {"simulate": {"identity": {}, "files": ["../precious"]}}}, "damaged"),
    ],
)
def test_a_record_that_cannot_be_trusted_is_refused(change, message, tmp_path):
    make(tmp_path, "simulate", 1, ["a"])
    record = tmp_path / "provenance.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | change))
    with pytest.raises(InputError, match=message):
        make(tmp_path, "simulate", 2, ["a"], force=True)
