from datetime import UTC, datetime

import pytest

from bench.campaign.planning import plan_campaign
from config.fields import STORED
from protocols import timeline
from protocols.campaign import LIBRARY
from protocols.levels import parse_progress
from protocols.plan import Plan, Schedule
from protocols.schedule import amend_schedule
from protocols.working_hours import WorkingHours
from tests.rehearsal import Rehearsal, campaign, write_yaml

HOUR = 3600.0


def program(folder, protocol, cell="maxwell-bcap0350"):
    written = {"name": "p", "cells": [{"id": "A", "type": cell}], "checkpoints": {"protocols": [protocol]}}
    return plan_campaign(str(write_yaml(folder / "campaign.yaml", written)), None).programs[0]


@pytest.mark.parametrize("path", sorted(LIBRARY.glob("*.yaml")), ids=lambda path: path.stem)
def test_a_library_campaign_plans_and_is_stored_without_loss(path):
    plan = plan_campaign(path.stem, None)
    assert plan.name == path.stem
    assert Plan.model_validate(plan.model_dump(mode="json"), context=STORED) == plan


@pytest.mark.parametrize(
    ("name", "amps"), [("class-1", 0.35), ("class-2", 0.378), ("class-3", 3.78), ("class-4", 37.8)]
)
def test_iec_62391_currents_follow_from_the_cell_type(tmp_path, name, amps):
    *_, discharge = program(tmp_path, {"use": "iec-62391-1", "with": {"current": name}})
    assert (discharge.current, discharge.voltage) == pytest.approx((-amps, 0.81))


def test_a_protocol_file_beside_the_campaign_takes_parameters(tmp_path):
    steps = [{"repeat": {"times": "$n", "steps": [{"charge": {"current": "$i", "to": "50 %"}}]}}]
    write_yaml(tmp_path / "mine.yaml", {"name": "mine", "parameters": {"n": 2, "i": "1 A"}, "steps": steps})
    planned = program(tmp_path, {"use": "mine.yaml", "with": {"i": "10 mA/F"}})
    assert [(step.path, step.current, step.voltage) for step in planned] == [
        ("1[1].1", 3.5, 1.35),
        ("1[2].1", 3.5, 1.35),
    ]


def test_the_estimates_of_duration_and_disk_come_near_the_run(tmp_path):
    rehearsal = Rehearsal(tmp_path, campaign(checkpoints={"at": ["0 h", "20 h", "40 h"]})).start()
    used = sum(path.stat().st_size for path in rehearsal.folder.runs())
    assert timeline.duration(rehearsal.plan) == pytest.approx(rehearsal.outcome.position.time, rel=0.1)
    assert used < timeline.disk_need(rehearsal.plan)


@pytest.mark.parametrize(
    ("at", "every", "end", "hours"),
    [
        ([], None, "400 h", [0, 100, 200, 300, 400]),
        ([], None, "150 h", [0, 100, 150]),
        (["250 h"], None, None, [0, 100, 250, 300]),
        ([], "80 h", None, [0, 100, 180, 260, 300]),
    ],
)
def test_rescheduling_changes_only_what_is_still_to_come(at, every, end, hours):
    present = Schedule(unit="seconds", at=(0, 100 * HOUR, 200 * HOUR, 300 * HOUR))
    every, end = (typed and parse_progress(typed) for typed in (every, end))
    amended = amend_schedule(present, 100 * HOUR, [parse_progress(typed) for typed in at], every, end)
    assert [seconds / HOUR for seconds in amended.at] == hours


def test_working_hours_follow_daylight_saving():
    hours = WorkingHours.model_validate({"from": "8:00", "to": "17:00", "timezone": "Europe/Paris"})
    friday_evening = datetime(2027, 3, 26, 16, tzinfo=UTC).timestamp()
    assert (hours.wait(friday_evening - 1), hours.wait(friday_evening)) == (0, 62 * HOUR)
