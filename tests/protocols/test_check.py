import re

import pytest

from tests.rehearsal import LIMITS, bench, campaign, one_checkpoint, write_yaml

FAULTY = """\
name: faulty
cells:
  - {id: A1, type: maxwell-bcap0350}
limits: {max_votage: 2.8 V, max_current: 12 A}
aging: {temperature: 60, voltage: 3.0 V}
checkpoints:
  at: [0 h, 100 h]
  protocols:
    - name: measure
      steps:
        - charge: {current: 20 A, to: 100 %}
        - hold: {voltage: 100 %}
        - dischrage: {current: 10 A, to: 30 %}
        - rest: {for: 5 V}
"""


@pytest.fixture
def check(tmp_path, capbench):
    def run(written, wiring=None):
        files = write_yaml(tmp_path / "campaign.yaml", written), write_yaml(tmp_path / "bench.yaml", wiring or bench())
        return capbench("check", files[0], "--bench", files[1])

    return run


def narrowed(instrument, wiring=None, **limits):
    wiring = wiring or bench()
    wiring["instruments"][instrument] |= limits
    return wiring


def rewired(wiring, **changes):
    wiring["channels"][-1] = {key: value for key, value in (wiring["channels"][-1] | changes).items() if value}
    return wiring


def test_all_faults_are_reported_at_once_with_file_and_line(tmp_path, capbench):
    (tmp_path / "faulty.yaml").write_text(FAULTY, encoding="utf-8")
    result = capbench("run", tmp_path / "faulty.yaml", "--simulate", "--out", tmp_path / "out")
    expected = [
        "4: unknown key 'max_votage'; did you mean 'max_voltage'",
        "5: temperature: '60' has no unit",
        "5: aging: 3 V is above maxwell-bcap0350's maximum",
        "11: .*20 A is above the limit max_current",
        "12: .*might never end",
        "13: unknown step 'dischrage'; did you mean 'discharge'",
        "14: .*unit of voltage, not of duration",
    ]
    assert (result.code, len(result.err.splitlines())) == (2, len(expected))
    assert all(re.search(f"faulty.yaml:{pattern}", result.err) for pattern in expected), result.err
    assert not (tmp_path / "out").exists()


def test_a_good_plan_gets_its_timeline_duration_and_disk_need(capbench):
    result = capbench("check", "calendar-60c-3v0")
    assert result.code == 0
    assert 774 < int(re.search(r"Duration: .*\((\d+) h\)", result.out)[1]) < 810
    assert re.search(r"Timeline of A1\n.*Starts after", result.out)
    assert re.search(r"Disk: about \S+ MB", result.out)
    assert "overstresses" in result.out


@pytest.mark.parametrize(
    ("step", "wiring", "message"),
    [
        ({"charge": {"current": "1 A", "to": "2.8 V"}}, None, "10 mV below the limit"),
        ({"charge": {"current": "1 A", "to": "27 V"}}, None, "would destroy"),
        ({"charge": {"current": "1 A"}}, None, "might never end"),
        ({"charge": {"current": "0.1 mA", "to": "2 V"}}, None, "might never end"),
        ({"charge": {"current": "-1 A", "to": "2 V"}}, None, "greater than 0"),
        ({"charge": {"current": "$amps", "to": "2 V"}}, None, "no parameter 'amps'"),
        ({"discharge": {"current": "1 A", "to": "0 V"}}, None, "might never end"),
        ({"repeat": {"steps": [{"rest": {"for": "1 s"}}]}}, None, "might never end"),
        ({"chamber": {"temperature": "70 °C"}}, None, "outside maxwell-bcap0025's range"),
        ({"chamber": {"temperature": "-20 °C"}}, narrowed("oven", min_temperature="5 °C"), "range of 'oven'"),
        ({"charge": {"current": "2.5 A", "to": "2 V"}}, narrowed("source-A", max_current="2 A"), "'source-A' can"),
        ({"charge": {"current": "1 A", "to": "2.6 V"}}, narrowed("source-A", max_voltage="2.5 V"), "'source-A' can"),
        ({"rest": {"for": "1 s", "sample": "1 kHz"}}, narrowed("daq", max_rate="10 Hz"), "10 Hz at most"),
        ({"excite": {"levels": ["2.9 A"], "delta": "0.4 A", "for": "1 s"}}, None, "3.3 A is above the limit"),
        ({"staircase": {"levels": ["1 A"], "dwell": "1 s"}}, narrowed("source-A", driver="sim-supply"), "cannot time"),
        ({"ripple": {"frequency": "125 Hz", "sample": "500 Hz"}}, None, "8 samples a period"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_step_that_is_unsafe_or_impossible_is_refused(check, step, wiring, message):
    result = check(one_checkpoint([step]), wiring)
    assert result.code == 2
    assert re.search(rf"campaign.yaml:\d+: .*{message}", result.err), result.err


HOT = {"id": "B", "aging": {"temperature": "40 °C"}}
HIGH = {"id": "B", "aging": {"voltage": "2.5 V"}}
CYCLE = {"cycle": {"current": "2 A", "between": ["50 %", "100 %"]}}


@pytest.mark.parametrize(
    ("written", "wiring", "message"),
    [
        (campaign(["A", "a"]), bench("AB"), "used twice"),
        (campaign("AB"), bench("A"), "no free channel"),
        (campaign([{"id": "A", "type": "maxwel-bcap0025"}]), None, "did you mean 'maxwell-bcap0025'"),
        (campaign(["A", HOT]), bench("AB"), "another temperature"),
        (campaign(["A", HIGH]), bench("AB", supply="shared"), "another voltage"),
        (campaign("AB", aging=CYCLE), bench("AB", supply="shared"), "a source of its own"),
        (campaign(limits=LIMITS | {"max_voltage": "28 V"}, overstress=True), None, "would not protect"),
        (campaign(checkpoints={"at": ["2 h", "1 h"]}), None, "must rise"),
        (campaign(checkpoints={"at": None, "every": "7 d"}), None, "would never end"),
        (campaign(checkpoints={"protocols": [{"use": "leakage", "with": {"hlod": "1 h"}}]}), None, "mean 'hold'"),
        (campaign(analysis={"no_such_setting": 1}), None, "unknown key 'no_such_setting'"),
        (campaign(), rewired(bench(), chamber=None), "needs a chamber"),
        (campaign(), rewired(bench(), source="sorce-A"), "no instrument 'sorce-A'"),
        (campaign(), rewired(bench(), chamber="daq"), "cannot serve as chamber"),
        (campaign("AB"), rewired(bench("AB", supply="shared"), relay=None), "needs a `relay`"),
        (campaign("AB"), rewired(bench("AB"), relay={"instrument": "daq", "line": "relay-A"}), "used twice"),
        (campaign(), bench(faults=[{"kind": "open-sense", "at": "1 h", "target": "Z"}]), "no target 'Z'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_campaign_that_does_not_fit_together_is_refused(check, written, wiring, message):
    result = check(written, wiring)
    assert result.code == 2
    assert re.search(rf"\.yaml:\d+: .*{message}", result.err), result.err


def test_overstress_must_be_asked_for(check):
    hard = {"aging": {"temperature": "70 °C", "voltage": "3 V"}}
    hard["limits"] = {"max_voltage": "3.05 V", "max_temperature": "75 °C"}
    assert "set `overstress: true`" in check(campaign(**hard)).err
    assert check(campaign(overstress=True, **hard)).code == 0
