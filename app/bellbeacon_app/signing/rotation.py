"""Replaces the signing key while the service runs. Workers read the key file for every pulse."""

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from bellbeacon.format.bodies import Rotate
from bellbeacon.format.pulse import Pulse, public_key_hex, rotation_message
from bellbeacon_app.signing.chain import Chain, ChainEnd
from bellbeacon_app.signing.key_file import read_keys, write_keys


def _next_key(chain: Chain, end: ChainEnd) -> Ed25519PrivateKey:
    """The file's key that the chain has never named, created and saved first if there is none."""
    used = {end.history.key_for(pulse.index + 1) for pulse in end.history.pulses}
    for public_key, key in read_keys(chain.key_path).items():
        if public_key not in used:
            return key
    key = Ed25519PrivateKey.generate()
    write_keys(chain.key_path, [end.key, key])
    return key


def prepare_rotation(chain: Chain) -> str:
    """Add the next key to the file, so that it can be copied to other machines beforehand."""
    with chain.extend() as end:
        return public_key_hex(_next_key(chain, end))


def rotate_key(chain: Chain) -> Pulse:
    with chain.extend() as end:
        key = _next_key(chain, end)
        public_key = public_key_hex(key)
        proof = key.sign(rotation_message(end.history.chain, end.head.hash, public_key))
        rotation = end.append(Rotate(public_key=public_key, proof=proof.hex()))
    # Delete the old key only once the rotation is stored. The lock excludes a second rotation.
    with chain.extend() as end:
        write_keys(chain.key_path, [end.key])
    return rotation
