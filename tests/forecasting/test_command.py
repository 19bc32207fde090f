"""`chaincast forecast`, and the backtest behind it."""

import json

import numpy as np
import pandas as pd
import pytest

from chaincast.backtest import forecast
from chaincast.readers.trace import Trace
from tests.forecasting.traffic import HORIZON, HOUR, NAMES, daily, wape


def trace_of(values, names=NAMES):
    return Trace(tuple(names), (None,) * len(names), np.asarray(values, dtype=float), HOUR)


@pytest.fixture
def run(cli):
    def run(*arguments):
        outcome = cli("forecast", *arguments)
        return outcome.status, outcome.out, outcome.err

    return run


@pytest.fixture
def csv(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    times = pd.date_range("2024-01-01", periods=100, freq="h", name="time")
    pd.DataFrame(daily(100), times, [*NAMES[:-1], r"[red]$\oops$"]).to_csv("trace.csv")
    return "trace.csv"


def test_changing_the_future_changes_neither_the_training_nor_a_forecast(jobs):
    rates, other = daily(200), daily(200)
    other[100:] *= 5
    other[170:] = daily(200, seed=9)[170:]
    later = np.vstack([rates[:170], other[170:]])
    first, all_changed, end_changed = (forecast(trace_of(v), horizon=HORIZON) for v in (rates, other, later))
    assert len({job.to_bytes() for job in jobs}) == 1
    for result, unchanged in (all_changed, 1), (end_changed, 71):
        assert np.array_equal(first.median[:unchanged], result.median[:unchanged])
        assert np.array_equal(first.upper[:unchanged], result.upper[:unchanged])
        assert not np.array_equal(first.median[unchanged], result.median[unchanged])


def test_scores_equal_those_worked_by_hand_with_gaps_left_out():
    values = np.array([[1, 2, 4, np.nan, 8, 6], [np.nan] * 5 + [9]]).T
    result = forecast(trace_of(values, "ab"), model="last-value", horizon=2, train_fraction=1 / 3)
    assert result.median[:, 0].tolist() == [2, 4, 4]
    assert result.wape_by_lead == pytest.approx(((2 + 4) / (4 + 8), (4 + 2) / (8 + 6)))
    assert result.wape_last_value == result.wape == pytest.approx(wape(result.truth[:, 0], result.median[:, 0]))


def test_lstm_meets_its_target_on_abilene_six_hours_ahead(run, data):
    code, out, err = run(data / "traffic/abilene-2004-03.csv", "--resample", "1h", "--horizon", 6, "--json")
    summary = json.loads(out)
    assert code == 0 and "Training" in err and "Testing 100%" in err
    assert summary["series"] == 132 and summary["train_seconds"] > 0
    assert summary["wape_last_value"] == pytest.approx(0.297, abs=0.003)
    assert summary["wape"] <= 0.225 and 0.88 <= summary["coverage_90"] <= 0.92


def test_a_saved_model_repeats_its_backtest_without_training(run, csv, jobs):
    trained = json.loads(run(csv, "--horizon", HORIZON, "--save", "model", "--json")[1])
    loaded = json.loads(run(csv, "--horizon", HORIZON, "--load", "model", "--json")[1])
    assert len(jobs) == 1
    assert loaded == trained | {"train_seconds": 0}


def test_the_plot_takes_series_names_as_text(run, csv, tmp_path):
    code, out, _ = run(csv, "--model", "seasonal", "--plot", "plot.svg")
    assert code == 0 and "WAPE" in out
    assert r"[red]$\oops$" in (tmp_path / "plot.svg").read_text()


def test_a_trace_too_short_to_train_on_is_tested_with_a_note():
    result = forecast(trace_of(daily(20)))
    assert result.wape == pytest.approx(result.wape_last_value)
    assert "10 of 10 origins" in result.notes[0] and "too little history" in result.notes[0]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--model lsmt", 'Did you mean "lstm"'),
        ("--horizon 0", "1 step or more"),
        ("--horizon 51", "too few"),
        ("--train-fraction 1", "between 0 and 1"),
        ("--train-fraction nan", "between 0 and 1"),
        ("--resample soon", "not a duration"),
        ("--resample 0", "above 0"),
        ("--plot plot.doc", ".png"),
        ("--plot nowhere/plot.png", "does not exist"),
        ("--save trace.csv", "another name"),
        ("--save model --model seasonal", "no weights"),
        ("--save model --train-fraction 0.1", "too little history"),
        ("--load trace.csv", "not a saved forecast model"),
        ("--load missing", "No such file"),
    ],
)
def test_bad_input_exits_2_with_the_cause_before_any_training(run, csv, jobs, flags, words):
    code, out, err = run(csv, "--json", *flags.split())
    assert (code, out, jobs) == (2, "", [])
    assert words in err
