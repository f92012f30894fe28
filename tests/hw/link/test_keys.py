import re

import pytest
import zmq.auth

from bellbeacon_hw.files import FileError
from bellbeacon_hw.link.keys import create_keys, load_keys
from tests.support.lab import KeyFiles


def test_keys_are_zeromq_certificates_and_the_secret_is_private(tmp_path):
    keys = KeyFiles(tmp_path).load("lab", "beacon")
    assert zmq.auth.load_certificate(tmp_path / "lab.key_secret") == (keys.public, keys.secret)
    assert zmq.auth.load_certificate(tmp_path / "beacon.key") == (keys.peer, None)
    assert (tmp_path / "lab.key_secret").stat().st_mode & 0o077 == 0
    assert keys.secret.decode() not in repr(keys)
    with pytest.raises(FileError, match="never overwritten"):
        create_keys(tmp_path / "lab")


def test_zeromqs_own_certificates_load_even_after_a_trip_through_notepad(tmp_path):
    _, secret = zmq.auth.create_certificates(tmp_path, "lab")
    public, _ = create_keys(tmp_path / "beacon")
    expected = zmq.auth.load_certificate(public)[0]
    public.write_bytes(public.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert load_keys(tmp_path / secret, public).peer == expected


@pytest.mark.parametrize(
    ("key", "peer", "message"),
    [
        ("lab.key", "beacon.key", "no secret key"),
        ("lab.key_secret", "beacon.key_secret", "this is a secret key"),
        ("lab.key_secret", "lab.key", "own public key"),
        ("lab.key_secret", "empty", "no public key"),
        ("lab.key_secret", "short", "public key is damaged"),
        ("lab.key_secret", "too-large", "public key is damaged"),
    ],
)
def test_the_wrong_file_is_explained(tmp_path, key, peer, message):
    KeyFiles(tmp_path)
    text = (tmp_path / "beacon.key").read_text()
    (tmp_path / "empty").touch()
    (tmp_path / "short").write_text(re.sub('."\n', '"\n', text))
    (tmp_path / "too-large").write_text(re.sub('".*"', f'"{"#" * 40}"', text))
    with pytest.raises(FileError, match=message):
        load_keys(tmp_path / key, tmp_path / peer)
