from types import SimpleNamespace

import pytest

import gbmep
from gbmep._report import figures
from tests.report.pages import Page, awkward_fits


@pytest.fixture(scope="session")
def written(tmp_path_factory):
    """One whole report on two models, at stations with awkward names."""
    fits, test = awkward_fits()
    path = gbmep.report(fits, tmp_path_factory.mktemp("report") / "report.html", test)
    return SimpleNamespace(fits=fits, res=fits["=GB"], test=test, path=path, page=Page(path))


@pytest.fixture
def unrendered(monkeypatch):
    """Draw the pictures but skip their pixels, which take most of a report's time."""
    monkeypatch.setattr(figures.Figure, "savefig", lambda *args, **options: None)
