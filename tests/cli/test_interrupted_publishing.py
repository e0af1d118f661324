"""A failure at any step of publishing leaves the old folder or the new one, whole."""

import json
import os
import shutil
from contextlib import suppress
from itertools import count

import pytest

from ckmr_ibm import InputError
from ckmr_ibm.store.publishing import open_folder, restore_if_interrupted
from tests.cli.publishing import make, snapshot

DISK_CALLS = ("replace", "rename", "mkdir", "unlink", "rmdir", "fsync")


@pytest.fixture
def old(tmp_path):
    """A folder in which `replace_run` replaces, removes, renames, backs up and adds files."""
    folder = tmp_path / "old"
    make(folder, "simulate", 1, ["a", "truth/b", "gone/c"])
    make(folder, "fit", 1, ["d"])
    make(folder, "design", 1, ["report.html"])
    (folder / "a").write_text("edited")
    (folder / "notes").write_text("mine")
    return folder


def replace_run(path):
    with open_folder(path, force=True) as folder:
        for step, names in {
            "simulate": ["a", "truth/b"],
            "genotype": ["new/e", "report.html"],
        }.items():
            staging = folder.stage(step, {"seed": 2}, names)
            for name in names:
                os.makedirs((staging / name).parent, exist_ok=True)
                (staging / name).write_text("new")
        folder.check()
        folder.publish({"seconds": {}})


def visible(folder):
    return {name: content for name, content in snapshot(folder).items() if name[0] != "."}


def before_each_disk_call(patch, action):
    for name in DISK_CALLS:

        def call(*arguments, real=getattr(os, name), **options):  # noqa: B008
            action()
            return real(*arguments, **options)

        patch.setattr(os, name, call)


def states_on_the_way(folder, work, copies):
    """A copy of the folder before each call to the disk: what a kill would leave just then."""
    states, copying = [], []

    def copy():
        if not copying:
            copying.append(True)
            states.append(shutil.copytree(folder, copies / str(len(states))))
            copying.clear()

    with pytest.MonkeyPatch.context() as patch:
        before_each_disk_call(patch, copy)
        work(folder)
    return states


@pytest.fixture
def new(old, tmp_path):
    folder = shutil.copytree(old, tmp_path / "new")
    replace_run(folder)
    assert set(snapshot(folder)) == {
        *("a", "truth/b", "new/e", "report.html", "design-report.html"),
        *("backup-1/a", "notes", "provenance.json"),
    }
    return folder


@pytest.mark.parametrize("error", [OSError(28, "No space left"), KeyboardInterrupt()], ids=repr)
def test_an_error_at_each_step(error, old, new, tmp_path):
    outcomes = []
    for failing in count():
        folder, calls, failed = shutil.copytree(old, tmp_path / str(failing)), count(), False

        def fail(calls=calls, failing=failing):
            if next(calls) == failing:
                raise error

        with pytest.MonkeyPatch.context() as patch:
            before_each_disk_call(patch, fail)
            try:
                replace_run(folder)
            except (InputError, KeyboardInterrupt):
                failed = True
            except OSError:  # From the stand-in's own mkdir, before publishing.
                assert visible(folder) == visible(old) and not list(folder.rglob("journal*"))
                failed = True
        if next(calls) <= failing:
            break
        outcomes.append(visible(folder) == visible(new))
        assert outcomes[-1] or (failed and visible(folder) == visible(old))
        if not outcomes[-1]:
            assert sorted(p.name for p in folder.glob("[!.]*")) == sorted(os.listdir(old))
    assert outcomes.count(False) > 30 and outcomes.count(True) > 5


def test_a_kill_at_each_step(old, new, tmp_path):
    before, after = visible(old), visible(new)
    states = states_on_the_way(old, replace_run, tmp_path / "states")
    half_done = 0
    for state in states:
        results = {
            k: v for k, v in visible(state).items() if not k.startswith(("backup", "design"))
        }
        assert results.items() <= before.items() or results.items() <= after.items()
        half_done += visible(state) not in (before, after)
        restore_if_interrupted(state / "truth" / "b")
        assert visible(state) in (before, after)
        replace_run(state)
        assert snapshot(state).keys() == after.keys()
    assert half_done > 10


def last_moment(old, tmp_path):
    states = states_on_the_way(old, replace_run, tmp_path / "states")
    return [state for state in states if list(state.rglob("journal.json"))][-1]


def test_a_second_kill_during_the_recovery(old, tmp_path):
    before = visible(old)
    states = states_on_the_way(last_moment(old, tmp_path), restore_if_interrupted, tmp_path / "2")
    for state in states:
        restore_if_interrupted(state)
        assert visible(state) == before
    assert len(states) > 10


def test_recovery_keeps_a_file_that_was_edited_after_the_kill(old, tmp_path):
    state = last_moment(old, tmp_path)
    (state / "truth/b").write_text("edited afterwards")
    (state / "a").write_text("this too")
    assert "put back" in restore_if_interrupted(state)[0]
    assert {b"edited afterwards", b"this too", b"edited"} <= set(visible(state).values())


def test_a_journal_cannot_reach_outside_its_folder(old, tmp_path):
    state = last_moment(old, tmp_path)
    (tmp_path / "precious").write_text("mine")
    next(state.rglob("journal.json")).write_text(json.dumps({"moves": [["x", "../../precious"]]}))
    with suppress(InputError):
        restore_if_interrupted(state)
    assert (tmp_path / "precious").read_text() == "mine"
