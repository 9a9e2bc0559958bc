import io

import pandas as pd
import pytest

import gbmep
from gbmep._cli import main
from tests.simulation.cities import GB_MEP


def run(*words):
    return main([str(word) for word in words])


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    folder = tmp_path_factory.mktemp("city")
    assert (
        run("simulate", "--out", folder, "--nodes", 5, "--seed", 1, "--set", "baseline=0.05") == 0
    )
    files = [folder / "trips.csv", "--stations", folder / "stations.csv"]
    assert run("fit", GB_MEP, *files, "--save", folder / "a.gbmep", "--csv", folder / "a.csv") == 0
    return folder


def test_fit_reads_every_trip_that_simulate_writes(city):
    res = gbmep.load(city / "a.gbmep")
    assert res.nobs == len(pd.read_csv(city / "trips.csv"))
    assert res.params["baseline"].median() == pytest.approx(0.05, rel=0.4)


def test_a_saved_fit_or_its_estimates_can_be_simulated(city, tmp_path):
    tables = ["--params", city / "a.csv", "--stations", city / "stations.csv"]
    for source in (["--fit", city / "a.gbmep"], tables):
        assert (
            run("simulate", *source, "--horizon", "1day", "--capacity", 4, "--out", tmp_path) == 0
        )
        assert len(pd.read_csv(tmp_path / "stockouts.csv")) > 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "self.alpah=1"], "Did you mean 'self.alpha'"),
        (["--set", "baseline"], "NAME=NUMBER"),
        (["--set", "self.alpha=0.29"], "explosive"),
        (["--fit", "a.gbmep", "--nodes", 3], "leave out nodes"),
    ],
)
def test_a_bad_simulation_is_explained_and_writes_nothing(words, message, tmp_path, capsys):
    assert run("simulate", "--out", tmp_path / "new", *words) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "new").exists()


def test_forecast_prints_csv_from_a_formula_or_a_saved_fit(city, capsys):
    for model in ("start ~ self + end", city / "a.gbmep"):
        options = ["--origin", "2024-06-08 08:00", "--horizon", "2h", "--freq", "1h", "--paths", 50]
        assert run("forecast", model, city / "trips.csv", *options) == 0
        table = pd.read_csv(io.StringIO(capsys.readouterr().out))
        assert list(table) == ["node", "time", "mean", "lower", "upper"]
        assert list(table["time"]) == ["2024-06-08 08:00:00", "2024-06-08 09:00:00"] * 5


def test_the_demo_compares_six_models_and_shows_the_truth(capsys):
    assert run("demo") == 0
    printed = capsys.readouterr().out
    assert all(word in printed for word in [*gbmep.PAPER_MODELS, "truth", "end.theta"])
