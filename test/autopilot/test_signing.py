"""MAVLink 2 signing, against signatures that are computed here from its specification."""

import hashlib
import time

import pytest

from bolo_ros.autopilot.signing import read_key
from bolo_ros.model.errors import InputError

KEY = hashlib.sha256(b"a passphrase").digest()


@pytest.fixture
def key_file(tmp_path):
    (tmp_path / "key").write_text(KEY.hex() + "\n")
    return tmp_path / "key"


def sign(wire, key=KEY, ahead_s=0):
    signing = wire.mav.signing
    signing.secret_key, signing.sign_outgoing = key, bool(key)
    signing.timestamp = int((time.time() + ahead_s - 1420070400) * 1e5)


def test_with_a_key_only_fresh_packets_signed_with_it_are_heard(connect, key_file):
    wire = connect(signing_key_file=str(key_file))
    for key, ahead_s in (None, 0), (KEY[::-1], 1e6), (KEY, -3600):
        sign(wire, key, ahead_s)
        wire.heartbeat()
        assert wire.pose(40) == []
    assert "3 packets dropped: unsigned" in wire.bridge.obstacle
    assert wire.bridge.port.dropped["packets dropped: wrong or old signature"] == 6
    sign(wire)  # The bad packets from the future have not locked the good ones out.
    packet = wire.mav.heartbeat_encode(1, 3, 129, 15, 4).pack(wire.mav)
    for _ in range(2):
        wire.write(packet)
        wire.deliver()
    assert wire.bridge.port.dropped["packets dropped: wrong or old signature"] == 7
    assert wire.bridge.obstacle is None and len(wire.pose(80)) == 1


def test_an_autopilot_whose_signing_time_is_behind_is_spoken_to_and_so_catches_up(
    connect, key_file
):
    wire = connect(signing_key_file=str(key_file))
    sign(wire, ahead_s=-83)
    wire.heartbeat()
    assert "wrong or old signature" in wire.bridge.obstacle
    wire.bridge.beat(0)
    assert "HEARTBEAT" in {message.get_type() for message in wire.heard()}
    wire.heartbeat()  # Its codec has taken up the time in the bridge's signature.
    assert wire.bridge.obstacle is None


def test_all_that_it_sends_is_signed(connect, key_file):
    wire = connect(signing_key_file=str(key_file))
    sign(wire)
    wire.heartbeat()
    wire.bridge.command(0, 0.1)
    packets = [bytes(message.get_msgbuf()) for message in wire.heard()]
    assert len(packets) > 2
    for packet in packets:
        assert packet[2] & 1 and packet[-6:] == hashlib.sha256(KEY + packet[:-6]).digest()[:6]


@pytest.mark.parametrize(
    "content",
    [
        KEY,
        f"{KEY.hex()}  -\n".encode(),  # As sha256sum prints it.
        f" 0x{KEY.hex().upper()}\r\n".encode("utf-8-sig"),
        f"{KEY.hex()}\r\n".encode("utf-16"),
    ],
)
def test_a_key_is_read_as_tools_write_it(key_file, content):
    key_file.write_bytes(content)
    assert read_key(key_file) == KEY


@pytest.mark.parametrize("content", [b"", b"secret" * 5 + b"s\n", b"secret", bytes(32), None])
def test_a_bad_key_is_refused_and_not_shown(key_file, content):
    key_file.unlink()
    if content is not None:
        key_file.write_bytes(content)
    with pytest.raises(InputError, match=f"signing_key_file: {key_file}: ") as error:
        read_key(key_file)
    assert "secretsecret" not in str(error.value)
