import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.store.journal import JournalReader, JournalWriter, frame
from bench.store.position_log import PositionLog, last_position

# The magic inside a payload must not be taken for the start of a record.
payloads = st.lists(st.binary(max_size=200) | st.just(b"\xc5CBJ" * 9), min_size=1, max_size=8)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("journal") / "run.journal"


def frames(contents):
    return [frame(b"B", commit, payload) for commit, payload in enumerate(contents)]


def read(path, content):
    path.write_bytes(content)
    reader = JournalReader(path)
    return [record.payload for record in reader], reader.damage


def test_a_journal_cut_at_any_byte_gives_all_its_whole_records(path):
    contents = [b"first", b"", bytes(range(256)), b"last"]
    framed = frames(contents)
    ends = [sum(map(len, framed[: count + 1])) for count in range(len(framed))]
    for cut in range(ends[-1] + 1):
        assert read(path, b"".join(framed)[:cut]) == (contents[: sum(end <= cut for end in ends)], [])


@given(payloads, st.integers(0, 20), st.integers(1, 5000))
def test_a_zero_filled_tail_costs_no_whole_record(path, contents, torn, zeros):
    unfinished = frame(b"B", 99, b"\xff" * 50)[:torn]
    assert read(path, b"".join(frames(contents)) + unfinished + bytes(zeros)) == (contents, [])


@given(payloads, st.data())
def test_a_flipped_bit_costs_its_own_record_and_is_reported(path, contents, data):
    framed = frames([*contents, b"after"])
    hit = data.draw(st.integers(0, len(contents) - 1))
    spoiled = bytearray(framed[hit])
    spoiled[data.draw(st.integers(0, len(spoiled) - 1))] ^= 1 << data.draw(st.integers(0, 7))
    start = sum(map(len, framed[:hit]))
    kept, damage = read(path, b"".join([*framed[:hit], spoiled, *framed[hit + 1 :]]))
    assert kept == [*contents[:hit], *contents[hit + 1 :], b"after"]
    assert damage == [(start, start + len(spoiled))]


def test_a_writer_appends_to_what_is_there(tmp_path):
    for payload in (b"one", b"two"):
        writer = JournalWriter(tmp_path / "journal")
        writer.append(frames([payload]))
        writer.close()
    assert [record.payload for record in JournalReader(tmp_path / "journal")] == [b"one", b"two"]


def test_the_position_log_stays_small_and_survives_a_torn_end(tmp_path, monkeypatch):
    monkeypatch.setattr("bench.store.position_log._LARGEST", 500)
    path = tmp_path / "position.log"
    for commit in range(1, 60):
        log = PositionLog(path)
        log.append(commit, b'{"n": %d}' % commit)
        log.close()
        with path.open("ab") as stream:
            stream.write(frame(b"P", commit + 1, b"torn")[:-1])
        assert last_position(path) == (commit, {"n": commit})
    assert path.stat().st_size < 600
