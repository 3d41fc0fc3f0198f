import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.campaign.planning import plan_campaign
from config.document import Document
from config.errors import InputError

CAMPAIGN = """\
name: saved
cells:
  - id: A1
    type: {name: cell, rated_voltage: 2.7 V, capacitance: 25 F, esr: 42 mΩ, leakage: 45 µA}
aging:
  temperature: 60 °C
  voltage: 2.5 V
checkpoints:
  at: [0 h, 90 min]
  protocols: [iec-62576]
"""
PLAIN = CAMPAIGN.replace("Ω", "ohm")


def meaning(path):
    return plan_campaign(str(path), None).model_dump(exclude={"sources"})


@pytest.mark.parametrize(
    "saved",
    [
        CAMPAIGN.encode("utf-8-sig"),
        CAMPAIGN.encode("utf-16"),
        CAMPAIGN.encode("utf-16-le"),
        CAMPAIGN.encode("utf-16-be"),
        CAMPAIGN.encode("cp437"),
        CAMPAIGN.encode("mac-roman"),
        CAMPAIGN.encode("cp1253"),
        PLAIN.encode("cp1252"),
        CAMPAIGN.encode() + "# café".encode("cp1252"),
        CAMPAIGN.replace("\n", "\r\n").encode(),
        CAMPAIGN.replace("\n", "\r").encode(),
        CAMPAIGN.replace(" ", "\xa0").encode(),
        CAMPAIGN.replace("2.7", "2,7").replace("2.5", "2,5").encode(),
        PLAIN.replace("µ", "u").replace("°C", "degC").replace("90 min", "1 h 30 min").encode(),
        f"---\n{CAMPAIGN}...\n\x1a".encode(),
    ],
    ids=lambda saved: "",
)
def test_a_campaign_means_the_same_however_it_was_saved(tmp_path, saved):
    (tmp_path / "clean.yaml").write_bytes(CAMPAIGN.encode())
    (tmp_path / "saved.yaml").write_bytes(saved)
    assert meaning(tmp_path / "saved.yaml") == meaning(tmp_path / "clean.yaml")


@pytest.mark.parametrize(("typed", "name"), [("cafe\u0301", "café"), ("می\u200cرود", "می\u200cرود"), ("007", "007")])
def test_a_name_is_kept_as_it_reads(tmp_path, typed, name):
    (tmp_path / "named.yaml").write_bytes(CAMPAIGN.replace("A1", typed).encode())
    assert meaning(tmp_path / "named.yaml")["lanes"][0]["name"] == name


@pytest.mark.parametrize(
    ("typed", "value"),
    [("1e-3", 0.001), ("off", "off"), ("no", "no"), ("1:30:00", "1:30:00"), ("010", 10), ("True", True), ("'7'", "7")],
)
def test_scalars_mean_what_they_say(typed, value):
    assert Document.parse(f"key: {typed}", "file").data["key"] == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", "file:3: 'a' is given twice \\(first on line 1\\)"),
        ("a:\n\tb: 1", "file:2: .*not tabs"),
        ("a: [1\nb: 2", "file:2: this is not valid YAML"),
        ("a: !!python/object/apply:os.getcwd []", "file:1: YAML tags"),
        ("a: &a [*a]", "file:1: .*no complete anchor"),
        ("a: 1\n---\na: 2", "a second YAML document"),
        ("```yaml\na: 1\n```", "file:1: .*remove the ``` lines"),
        ("", "is empty"),
        ("- a", "expected keys and values"),
        ("a: \x00", "control characters"),
    ],
)
def test_faulty_yaml_is_refused_with_its_line(text, message):
    with pytest.raises(InputError, match=message):
        Document.parse(text, "file")


ALIASES = "a0: &a0 [x, x, x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(30))
LOOPS = "{repeat: {times: 1000, steps: [" * 8 + "{rest: {for: 1 s}}" + "]}}" * 8


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("# comment\n" * 60_000, "limit of 500,000 bytes"),
        ("a: " + "[" * 100_000, "nested more than 40 deep"),
        (ALIASES, "more than 50,000 values"),
        (CAMPAIGN.replace("iec-62576", f"{{name: p, steps: [{LOOPS}]}}"), "at most 20,000 steps"),
        (CAMPAIGN.replace("at: [0 h, 90 min]", "every: 1 ms") + "end: {after: 1000 h}", "more than 2,000 checkpoints"),
    ],
    ids=["size", "nesting", "aliases", "steps", "checkpoints"],
)
def test_limits_refuse_in_bounded_memory(tmp_path, text, limit):
    (tmp_path / "big.yaml").write_bytes(text.encode())
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=limit):
            meaning(tmp_path / "big.yaml")
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("yaml") / "campaign.yaml"


@given(st.integers(0, len(CAMPAIGN)), st.integers(0, 12), st.text(":-[]{},#&*$% \n019aV", max_size=3))
def test_any_slip_of_the_hand_gives_a_plan_or_a_message(scratch, place, length, typed):
    scratch.write_bytes((CAMPAIGN[:place] + typed + CAMPAIGN[place + length :]).encode())
    try:
        outcome = meaning(scratch)["name"]
    except InputError as error:
        outcome = all(problem.file for problem in error.problems)
    assert outcome
