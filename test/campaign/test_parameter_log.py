"""A person's parameters, among the learner's offers."""

from formation_mabo.campaign.parameter_log import ParameterLog

START = {"a": 1.0, "b": 2.0}


def configured(keeps):
    log = ParameterLog(keeps)
    log.receive("robot1", log.offer("robot1", START), 0.0)
    return log


def test_a_run_keeps_and_records_only_what_a_person_changed():
    log = configured(keeps=True)
    for time, values in enumerate([{"a": 5.0}, {"b": 2.0}, {"b": 3.0}, {"b": 2.0}]):
        log.receive("robot1", values, time)
    offer = log.offer("robot1", START)
    log.receive("robot1", offer, 9.0)
    assert offer == {"a": 5.0, "b": 2.0} and log.offer("robot2", START) == START and not log.overwritten
    assert log.changes == [(0, "robot1", "a", 5.0), (2, "robot1", "b", 3.0), (3, "robot1", "b", 2.0)]


def test_a_value_set_before_the_first_offer_is_kept():
    log = ParameterLog(keeps=True)
    log.receive("robot1", {"a": 5.0}, 0.0)
    assert log.offer("robot1", START) == {"a": 5.0, "b": 2.0}


def test_an_offer_that_crosses_a_change_is_made_again():
    log = ParameterLog(keeps=True)
    under_way = log.offer("robot1", START)
    log.receive("robot1", {"a": 5.0}, 0.0)
    log.receive("robot1", under_way, 0.0)
    assert log.overwritten == {"robot1"}
    log.receive("robot1", log.offer("robot1", START), 0.0)
    assert not log.overwritten and log.changes == [(0, "robot1", "a", 5.0)]


def test_in_learning_a_change_lasts_until_the_next_candidate():
    log = configured(keeps=False)
    log.receive("robot1", {"a": 5.0}, 1.0)
    assert log.changes == [(1, "robot1", "a", 5.0)]
    assert log.offer("robot1", START) == START
    log.receive("robot1", START, 0.0)
    assert not log.changes and not log.overwritten
