"""What each addition to the paper's model gains on real trips that it has not seen."""

from collections.abc import Iterator

import gbmep
from benchmarks.tools import GB_MEP, NO_DATA, SEASONAL, SHARED, Row, london_week, oslo_month


def measure() -> Iterator[Row]:
    if not SHARED.is_dir():
        yield "Held-out gains", NO_DATA, ""
        return
    for city, data, at in (
        ("Oslo", oslo_month(), "2016-06-22"),
        ("London", london_week(), "2020-10-05"),
    ):
        models = {
            "GB-MEP": (GB_MEP, data),
            "+ local(self) + local(end)": (SEASONAL.removesuffix(" + season()"), data),
            "+ season()": (SEASONAL, data),
            "+ season(by_node=True) instead": (SEASONAL.replace("()", "(by_node=True)"), data),
            "+ season(), unavailable_from_use": (
                SEASONAL,
                data.with_unavailable(gbmep.unavailable_from_use(data)),
            ),
        }
        base = None
        for name, (formula, events) in models.items():
            train, test = events.split(at)
            gof = gbmep.fit(formula, train).gof(test)
            base = base or gof
            gain, cut = gof.llf / gof.n_events - base.llf / base.n_events, 1 - gof.ks / base.ks
            measured = f"gain {gain:.4f} per event; KS {gof.ks:.4f}, {cut:.0%} lower"
            yield f"{city}: {name}", measured, "0.05; 35%" if name == "+ season()" else ""
