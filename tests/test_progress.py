"""The line that says what a long solve is doing."""

import io
import signal
import sys
import threading
import time

import pytest
import tqdm
from hand_cases import one_pipe

import pgflex
from pgflex import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_terminal_shows_the_latest_message_and_then_clears_it(monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    monkeypatch.setattr(progress, "_TICK", 0.001)
    with pytest.raises(KeyboardInterrupt), progress.status_line(None) as report:
        report("Solving {nlp}: 50 %")
        for _ in range(5000):
            if "Solving" in screen.getvalue():
                break
            time.sleep(0.001)
        raise KeyboardInterrupt
    *_, last, cleared, rest = screen.getvalue().split("\r")
    assert last.split(maxsplit=1)[1].strip() == "Solving {nlp}: 50 %"
    assert (cleared.strip(), rest) == ("", "")
    assert "pgflex progress" not in [each.name for each in threading.enumerate()]


@pytest.mark.parametrize(("show", "expected"), [(True, "Solving ...\nChecking ...\n"), (None, "")])
def test_a_file_gets_each_stage_once_and_only_on_request(capsys, show, expected):
    with progress.status_line(show) as report:
        for message in ("Solving: iteration 1", "Solving: iteration 2", "Checking"):
            report(message)
    assert capsys.readouterr().err == expected


def test_ctrl_c_waits_until_a_bar_is_whole(monkeypatch):
    seen = []

    class Interrupted(tqdm.tqdm):
        def __init__(self, **settings):
            signal.raise_signal(signal.SIGINT)
            super().__init__(**settings)
            seen.append("made")

    monkeypatch.setattr(tqdm, "tqdm", Interrupted)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), progress.progress_bar(False, 3):
            seen.append("used")
    finally:
        signal.signal(signal.SIGINT, usual)
    assert seen == ["made"]


def test_a_file_hears_again_of_a_stage_that_lasts(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_SILENCE", -1)
    with progress.status_line(True) as report:
        report("Solving: iteration 1")
        report("Solving: iteration 2")
    assert capsys.readouterr().err == "Solving ...\nSolving: iteration 2 ...\n"


def test_the_cost_of_a_warm_up_is_not_shown_as_the_best(capsys):
    pgflex.solve(one_pipe(), initial="warmup", progress=True)
    assert "Solving nlp ..." in capsys.readouterr().err.splitlines()


def test_a_file_gets_the_round_and_the_best_cost(capsys):
    pgflex.solve(one_pipe(), hold=True, progress=True)
    assert capsys.readouterr().err.splitlines() == [
        "Building ...",
        "Solving nlp ...",
        "Replaying, round 1 (best cost 18,000) ...",
        "Checking (best cost 18,000) ...",
    ]
