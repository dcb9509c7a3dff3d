import os
import shutil
import signal
import sqlite3
import struct
import subprocess
import sys

import numpy as np
import pytest
from rosbags.rosbag2 import CompressionFormat, CompressionMode, Reader, StoragePlugin, Writer

from bolo_ros.interfaces.message_types import typestore
from bolo_ros.logs.bag import Bag, is_bag
from bolo_ros.logs.bag_writer import BagWriter
from bolo_ros.model.errors import InputError

STRING = "std_msgs/msg/String"
MCAP, SQLITE = StoragePlugin.MCAP, StoragePlugin.SQLITE3
# Incompressible, and from a few bytes to more than two SQLite pages.
_random = np.random.default_rng(0)
TEXTS = [_random.bytes(size).hex() for size in _random.integers(1, 5000, 500)]


def cdr(text):
    return typestore().serialize_cdr(typestore().types[STRING](text), STRING)


def write(path, storage, compression=CompressionMode.NONE, texts=TEXTS, start=0):
    writer = Writer(path, version=9, storage_plugin=storage)
    writer.set_compression(compression, CompressionFormat.ZSTD)
    with writer:
        connection = writer.add_connection("/ns/chat", STRING, typestore=typestore())
        for stamp, text in enumerate(texts, start):
            writer.write(connection, stamp, cdr(text))
    return next(file for file in path.iterdir() if file.suffix != ".yaml")


def read(path, **options):
    with Bag(path, **options) as bag:
        return [message.data for _, _, message in bag.messages(bag.topics)], bag.warnings


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


FORMS = [(s, CompressionMode[c]) for s in (MCAP, SQLITE) for c in ("NONE", "FILE", "MESSAGE")]
FORMS.append((MCAP, CompressionMode.STORAGE))


@pytest.mark.parametrize(("storage", "compression"), FORMS)
def test_every_form_whole_alone_and_cut_short(tmp_path, storage, compression):
    write(tmp_path / "bag", storage, compression)
    folder = (tmp_path / "bag").rename(tmp_path / "what? 100%25 #1")
    file = next(file for file in folder.iterdir() if file.suffix != ".yaml")
    for path in (folder, file, folder / "metadata.yaml"):
        assert is_bag(path)
        assert read(path) == (TEXTS, [])
    (folder / "metadata.yaml").unlink()
    for share in (0.7, 0.2):
        os.truncate(file, int(file.stat().st_size * share) + 1)
    before = contents(tmp_path)
    texts, warnings = read(folder)
    assert texts == TEXTS[: len(texts)]
    # Zstandard gives back only whole blocks, of 128 kB.
    assert 0.07 < len(texts) / len(TEXTS) < 0.17
    assert "cut short" in warnings[-1]
    assert contents(tmp_path) == before


def test_split_files_are_read_in_numeric_order(tmp_path):
    (tmp_path / "bag").mkdir()
    for index in range(12):
        file = write(tmp_path / str(index), MCAP, texts=[str(index)], start=index)
        file.rename(tmp_path / "bag" / f"bag_{index}.mcap")
    (tmp_path / "bag" / "bag_12.mcap").touch()
    assert read(tmp_path / "bag")[0] == [str(index) for index in range(12)]


def test_a_listed_file_that_is_missing_is_named(tmp_path):
    write(tmp_path / "bag", MCAP, texts=["a"])
    metadata = tmp_path / "bag" / "metadata.yaml"
    metadata.write_text(metadata.read_text().replace("  - bag.mcap", "  - bag.mcap\n  - lost.mcap"))
    texts, (warning,) = read(tmp_path / "bag")
    assert texts == ["a"]
    assert "lost.mcap: is missing" in warning


def test_a_damaged_chunk_costs_only_its_own_messages(tmp_path):
    file = write(tmp_path / "bag", MCAP, CompressionMode.STORAGE)
    data = bytearray(file.read_bytes())
    second_chunk = data.index(b"\x28\xb5\x2f\xfd", 10_000)
    data[second_chunk : second_chunk + 64] = bytes(64)
    file.write_bytes(data)
    texts, (warning,) = read(file)
    assert (texts[0], texts[-1]) == (TEXTS[0], TEXTS[-1])
    assert texts == [text for text in TEXTS if text in texts] != TEXTS
    assert "damaged" in warning


def test_an_mcap_without_chunks_may_be_out_of_order(tmp_path):
    def record(opcode, *parts):
        body = b"".join(
            struct.pack("<I", len(p)) + p.encode() if type(p) is str else p for p in parts
        )
        return struct.pack("<BQ", opcode, len(body)) + body

    records = [
        record(1, "ros2", ""),
        record(3, b"\1\0", STRING, "ros2msg", "string data"),
        record(4, b"\1\0\1\0", "/chat", "cdr", ""),
        *(record(5, struct.pack("<HIQQ", 1, 0, t, t), bytes(cdr(str(t)))) for t in (1, 3, 2)),
        record(15, bytes(4)),
        record(2, bytes(20)),
    ]
    (tmp_path / "a.mcap").write_bytes(b"\x89MCAP0\r\n".join([b"", b"".join(records), b""]))
    assert read(tmp_path / "a.mcap") == (["1", "3", "2"], [])


def test_messages_still_in_the_write_ahead_log_are_read(tmp_path):
    database = sqlite3.connect(write(tmp_path / "live", SQLITE, texts=["a"]))
    database.execute("PRAGMA journal_mode = WAL")
    with database:
        database.execute("INSERT INTO messages VALUES (NULL, 1, 5, ?)", [cdr("b")])
    shutil.copytree(tmp_path / "live", tmp_path / "crashed")
    database.close()
    before = contents(tmp_path)
    assert read(tmp_path / "crashed")[0] == ["a", "b"]
    assert contents(tmp_path) == before


def test_remapping_a_topic_or_its_namespace(tmp_path):
    write(tmp_path / "bag", MCAP, texts=["a"])
    for remap, topic in (({"/ns": "/b"}, "/b/chat"), ({"/ns/chat": "/c", "/ns": "/b"}, "/c")):
        with Bag(tmp_path / "bag", remap) as bag:
            assert bag.topics == {topic: (STRING, 1)}
            assert [name for name, _, _ in bag.raw([topic])] == [topic]
    with pytest.raises(InputError, match="no topic /ns/cat to remap; did you mean /ns/chat"):
        Bag(tmp_path / "bag", {"/ns/cat": "/c"})


def test_what_is_no_bag_is_explained(tmp_path):
    write(tmp_path / "run" / "bag", MCAP, texts=["a"])
    (tmp_path / "old.bag").write_bytes(b"#ROSBAG V2.0\n")
    for name, cause in (("run", "did you mean .*bag"), ("old.bag", "ROS 1"), ("x.mcap", "No such")):
        with pytest.raises(InputError, match=cause):
            Bag(tmp_path / name)


def test_the_writer_keeps_definitions_and_qos(tmp_path):
    with BagWriter(tmp_path / "bag") as writer:
        writer.add_topic("/chat", STRING, transient_local=True)
        writer.write("/chat", 7, cdr("a"))
    with Reader(tmp_path / "bag") as reader:
        ((connection, stamp, data),) = reader.messages()
    assert (stamp, data, connection.msgdef.data.strip()) == (7, cdr("a"), "string data")
    assert connection.ext.offered_qos_profiles[0].durability.name == "TRANSIENT_LOCAL"


def test_what_was_flushed_outlives_a_killed_writer(tmp_path):
    program = f"""
import os, signal
from bolo_ros.logs.bag_writer import BagWriter
writer = BagWriter({str(tmp_path / "bag")!r})
writer.add_topic("/chat", {STRING!r})
for stamp in range(3):
    writer.write("/chat", stamp, {bytes(cdr("a"))!r})
    writer.flush()
os.kill(os.getpid(), signal.SIGKILL)
"""
    assert (
        subprocess.run([sys.executable, "-c", program], cwd=tmp_path).returncode == -signal.SIGKILL
    )
    texts, warnings = read(tmp_path / "bag")
    assert texts == ["a"] * 3
    assert "read the 3 messages that are whole" in warnings[-1]


def test_public_bags_hold_what_their_metadata_says(shared, tmp_path):
    for name, count in (
        ("v4_mcap_split", 6074),
        ("v4_sqlite3_talker", 20),
        ("v9_mcap_zstd_file", 11),
    ):
        folder = shutil.copytree(shared / "bags" / name, tmp_path / name)
        assert f"message_count: {count}" in (folder / "metadata.yaml").read_text()
        with Bag(folder) as bag:
            assert sum(1 for _ in bag.raw(bag.topics)) == count
