"""Models and scripts that were saved with the released plugin still run. This needs no QGIS."""

from tests.released.qgis_parameters import parameters, released


def test_every_parameter_keeps_its_name_type_default_and_the_places_of_its_choices():
    now, then = parameters(), released()
    assert len(then) == 341
    for key, (*facts, choices) in then.items():
        *facts_now, choices_now = now[key]
        assert facts_now == facts, key
        assert choices_now[: len(choices)] == choices, key


def test_no_released_algorithm_requires_a_new_parameter():
    then = released()
    algorithms = {key.split()[0] for key in then}
    required = {key for key, facts in parameters().items() if facts[3]}
    assert {key for key in required if key.split()[0] in algorithms} <= then.keys()
