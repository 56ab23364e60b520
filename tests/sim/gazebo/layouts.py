"""The layout of a small scenario."""

from sttr_sitl.runner.layout import make_layout
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.scenario.load import load_scenario


def layout_of(logs, overrides):
    scenario = load_scenario("figure-eight", {"observers.count": 2} | overrides)
    return make_layout(scenario, onboard_config(scenario), logs)
