"""Generated towns."""

from ebus_gym.scenario import check_scenario, generate_town
from tests.city_support import play


def test_generated_towns_are_sound_unlike_and_often_tight():
    towns = [generate_town(seed) for seed in range(1000, 1012)]
    days = [play(town) for town in towns]
    assert [x for town in towns for x in check_scenario(town) if x.severity == "error"] == []
    assert len({len(town.duties) for town in towns}) >= 8
    assert sum(day.charger_queue_s > 60 for day in days) >= 6 and sum(day.min_soc < 0.4 for day in days) >= 4
    assert sum(any(site.site_limit_kw for site in town.sites) for town in towns) >= 4
    assert sum(day.stranded for day in days) == 0
