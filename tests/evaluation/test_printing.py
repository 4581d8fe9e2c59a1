import ctypes
import os
import sys
from concurrent import futures

import pytest

import surrogel as sg


def chatty(a):
    print("python")
    print("warning", file=sys.stderr)
    os.write(2, b"descriptor\n")
    ctypes.CDLL(None).printf(b"buffered\n")
    return 3 - a


@pytest.mark.parametrize("threads", [False, True])
def test_only_what_the_model_prints_goes_to_the_log(problem, tmp_path, capfd, threads):
    with futures.ThreadPoolExecutor(2) as pool:
        options = {"journal": tmp_path / "j", "executor": pool if threads else None}
        result = sg.form(problem(chatty), progress=lambda _: print("mine"), **options)
    os.write(1, b"after")
    out, err = capfd.readouterr()
    assert (set(out.split()), err) == ({"mine", "after"}, "")
    (log,) = (tmp_path / "j.logs").iterdir()
    counts = [log.read_text().count(w) for w in ("====", "python", "warning", "descr", "buffered")]
    assert (counts, "mine" in log.read_text()) == ([result.calls] * 5, False)


def test_a_failed_run_quotes_its_log(problem, tmp_path):
    def model(a):
        os.write(1, b"analyze failed at step 7\n")
        raise RuntimeError("no equilibrium")

    with pytest.raises(sg.EvaluationError, match=r"\| analyze failed at step 7\nWhat it printed"):
        sg.form(problem(model), journal=tmp_path / "j")


def test_a_silent_model_leaves_no_log(problem, tmp_path):
    sg.form(problem(lambda a: 3 - a), journal=tmp_path / "j")
    assert [path.name for path in tmp_path.iterdir()] == ["j"]


def test_without_a_journal_or_progress_nothing_is_diverted(problem, capfd):
    sg.form(problem(chatty))
    ctypes.CDLL(None).fflush(None)
    assert "python" in capfd.readouterr().out
