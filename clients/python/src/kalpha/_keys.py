"""CURVE keys, from the files of `kalpha keygen` or the certificates of CZMQ and pyzmq."""
import codecs
import os
import re
from pathlib import Path
from typing import Optional, Union

KeySource = Union[str, "os.PathLike[str]"]

_Z85 = r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]"
_LINE = re.compile(rf"""(?:(public|secret)-key\s*=\s*)?["']?(?!#)({_Z85}{{40}})(?!{_Z85})""")


def _decode(saved: bytes) -> str:
    if saved.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return saved.decode("utf-16", "replace")
    return saved.decode("utf-8-sig", "replace")


def _read(path: KeySource) -> tuple[bytes, Optional[bytes]]:
    found: dict[str, list[bytes]] = {"public": [], "secret": []}
    for line in _decode(Path(path).expanduser().read_bytes()).splitlines():
        if match := _LINE.match(line.strip()):
            found[match[1] or "public"].append(match[2].encode())
    if len(found["public"]) != 1:
        raise ValueError(f"{path}: holds {len(found['public'])} public keys, not one")
    return found["public"][0], next(iter(found["secret"]), None)


def public_key(source: KeySource) -> bytes:
    """The key in a file, or the text itself if it is a key and names no file."""
    text = os.fspath(source).strip()
    if re.fullmatch(f"{_Z85}{{40}}", text) and not os.path.exists(source):
        return text.encode()
    return _read(source)[0]


def key_pair(path: KeySource) -> tuple[bytes, bytes]:
    public, secret = _read(path)
    if secret is None:
        raise ValueError(f"{path}: holds no secret key; give the .key file")
    return public, secret
