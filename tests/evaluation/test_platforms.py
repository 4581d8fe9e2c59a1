"""Other systems and file systems, as far as they can be tried on this one."""

import errno
import os
import sqlite3
import sys
import tomllib
from pathlib import PureWindowsPath
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import surrogel as sg
from surrogel.evaluation.evaluator import Evaluator
from surrogel.evaluation.journal.filesystem import address
from surrogel.study import starter

X = np.zeros((1, 2))


@pytest.mark.parametrize("status", [9009, 0xC0000135, 0xC0000135 - 2**32])
def test_a_solver_that_did_not_start_is_no_collapse(problem, tmp_path, monkeypatch, status):
    monkeypatch.setattr("surrogel.evaluation.command.program.run_program", lambda *_: status)
    outputs = {"g": {"regex": "(.+)"}}
    solver = sg.Command([sys.executable, "{{a}}"], outputs=outputs, folder=tmp_path)
    evaluator = Evaluator(problem(solver), on_error="failure")
    with pytest.raises(sg.EvaluationError, match=r"(9009|0xC0000135): a program or library is"):
        evaluator.g(X)


def test_init_on_windows(tmp_path, monkeypatch):
    python = r"C:\Users\Zoë O\new\python.exe"
    monkeypatch.setattr(starter, "sys", SimpleNamespace(platform="win32", executable=python))
    monkeypatch.setattr(starter.shutil, "which", lambda _: r"C:\WindowsApps\python.exe")
    study = tomllib.loads(starter.write_starter(tmp_path, "command")[0].read_text("utf-8"))
    assert PureWindowsPath(study["limit_state"]["command"][0]) == PureWindowsPath(python)
    paths = map(PureWindowsPath, (r"rod\study.toml", r"my rod\study.toml"))
    assert list(map(starter.quoted, paths)) == [r"rod\study.toml", r'"my rod\study.toml"']


def test_addresses_have_no_authority(problem, tmp_path):
    assert address(PureWindowsPath(r"\\host\share\a b.db")) == "file:////host/share/a%20b.db"
    assert address(PureWindowsPath(r"C:\a#.db")) == "file:///C:/a%23.db"
    if os.name == "posix":
        with Evaluator(problem(lambda a: a), journal=f"/{tmp_path}/j") as evaluator:
            evaluator.g(X)
        assert sg.export_runs(tmp_path / "j", tmp_path / "runs.csv") == 1


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX locks")
def test_a_file_system_without_locks_is_named(problem, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    with Evaluator(
        problem(lambda a: a), journal=tmp_path / "j"
    ):  # SQLite then says that it is busy
        monkeypatch.setattr("fcntl.lockf", refuse)
        with pytest.raises(sg.InputError, match=r"does not lock files.*local disk") as caught:
            Evaluator(problem(lambda a: a), journal=tmp_path / "j")
    assert isinstance(caught.value.__cause__, sqlite3.OperationalError)


@pytest.mark.skipif(os.name != "posix", reason="needs mount options")
def test_locks_of_one_machine_are_told(problem, tmp_path, monkeypatch):
    mounts = [("/", "ext4", "rw"), (str(tmp_path), "lustre", "rw,localflock")]
    found = [SimpleNamespace(mountpoint=at, fstype=kind, opts=opts) for at, kind, opts in mounts]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: found)
    with pytest.warns(sg.SurrogelWarning, match="lustre, localflock"):
        assert sg.form(problem(lambda a: 3 - a), journal=tmp_path / "j").converged
