"""CURVE keys, in ZeroMQ's certificate files."""

import os
import re
from pathlib import Path

import zmq

from edge.errors import InputError
from edge.files import read_text


def make_keys(name: str, folder: Path) -> tuple[Path, Path]:
    """Write NAME.key, to hand out, and NAME.key_secret, which only its owner may read. Overwrites nothing."""
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise InputError(f"a key's name may hold letters, digits, dots and dashes, not {name!r}")
    public_path, secret_path = folder / f"{name}.key", folder / f"{name}.key_secret"
    for path in (public_path, secret_path):
        if path.exists():
            raise InputError(f"{path} already exists: choose another name, or remove it")
    folder.mkdir(parents=True, exist_ok=True)
    public, secret = (key.decode() for key in zmq.curve_keypair())
    text = f'metadata\n    name = "{name}"\ncurve\n    public-key = "{public}"\n'
    # Not zmq.auth.create_certificates, which leaves the secret readable by all until a chmod.
    with os.fdopen(os.open(secret_path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(f'{text}    secret-key = "{secret}"\n')
    public_path.write_text(text)
    return public_path, secret_path


def read_key(path: str | Path, kind: str = "public") -> bytes:
    """The "public" or the "secret" key in a certificate, in Z85."""
    found = re.search(
        rf"""(?im)^\s*{kind}-key\s*=\s*["']?([0-9a-z.\-:+=^!/*?&<>()\[\]{{}}@%$#]{{40}})["']?\s*$""",
        read_text(Path(path)),
    )
    if not found:
        suffix = ".key_secret" if kind == "secret" else ".key"
        raise InputError(f"{path} holds no {kind} key: name a {suffix} file made by `sar-edge keys`")
    return found[1].encode()


def read_allowed_keys(folder: str | Path) -> frozenset[bytes]:
    """The public keys in a folder."""
    paths = [path for path in Path(folder).glob("*") if path.suffix.lower() == ".key" and not path.name.startswith(".")]
    if not paths:
        raise InputError(f"{folder} holds no .key files, so nobody could connect: copy each peer's public key there")
    return frozenset(read_key(path) for path in paths)
