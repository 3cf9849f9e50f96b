import numpy as np
import pytest

from controller.control.controller import Controller
from controller.control.signals import Sample
from controller.planning.planner import Planner
from controller.planning.tier_prices import tier_prices
from controller.planning.tuning import Tuning
from controller.tariff.tariff import Tariff
from tests.support import at, make_config, tiered

START_S, NOW_S = at("2025-06-01"), at("2025-06-11")


def after_ten_days(energy, load_kw=1.0, grid_kw=1.0, **keys):
    """At 1 kW, June is heading for 720 kWh."""
    config = make_config(tariff={"energy": energy, "demand": [], **keys})
    tariff = Tariff(config.tariff, config.site.zone)
    controller = Controller(config, tariff, now_s=START_S, step_s=3600, tick_s=5)
    controller.record(Sample(START_S, NOW_S, load_kw, 0.0, grid_kw))
    return controller, Planner(config, tariff)


def prices(*energy, **more):
    controller, _ = after_ten_days(energy, **more)
    return tier_prices(
        controller.site_meter.tariff, controller.planning_inputs(NOW_S), NOW_S, 24, Tuning()
    )


@pytest.mark.parametrize(("edge_kwh", "added"), [(100, 0.2), (600, 0.2), (720, 0.1), (800, 0)])
def test_a_kwh_costs_the_tier_that_the_period_is_likely_to_end_in(edge_kwh, added):
    for sign in (1, -1):
        bought, sold = prices(tiered(0.3, edge_kwh, 0.3 + sign * 0.2))
        assert (bought, sold) == (pytest.approx(sign * added, abs=1e-6), pytest.approx(0))


def test_an_export_earns_the_tier_where_the_count_is_net():
    assert prices(tiered(0.3, 600, 0.5), tiers_net=True) == pytest.approx(0.2)


def test_before_the_edge_a_kwh_costs_the_step_of_the_one_that_it_pushes_over():
    evening = tiered(0.1, 18, 0.6, hours=["12:00-22:00"])
    bought, _ = prices(evening, tiered(0.1, 18, 0.2), tiers_per="day")
    assert bought == pytest.approx([0.5] * 22 + [0.1] * 2, abs=1e-6)


@pytest.mark.parametrize(("load_kw", "added"), [(1.0, 0.2), (0.7, 0)])
def test_days_with_no_meter_bring_no_allowance_and_their_load_tells_what_is_to_come(load_kw, added):
    bought, _ = prices(tiered(0.3, 600, 0.5), load_kw=load_kw, grid_kw=np.nan)
    assert bought == pytest.approx(added, abs=1e-6)


def test_the_plan_is_made_again_when_the_kwh_so_far_change_the_price():
    controller, planner = after_ten_days([tiered(0.3, 30, 0.5)], tiers_per="day")
    assert planner.plan(controller.planning_inputs(NOW_S)).horizon.import_price[0] == pytest.approx(
        0.3
    )
    controller.record(Sample(NOW_S, NOW_S + 3600, 20.0, 0.0, 20.0))
    horizon = planner.plan(controller.planning_inputs(NOW_S + 3600)).horizon
    assert horizon.import_price[horizon.step_at(NOW_S + 3600)] == pytest.approx(0.5, abs=0.01)
