"""ZeroMQ's CURVE: encryption, and keys that both ends of a link check.

The end that listens is the server. Keys are ZeroMQ's own certificate files, and a URL holds only
their paths, so no secret can reach a recording, a summary or a message.
"""

import os
import re
import struct
from contextlib import suppress
from pathlib import Path
from threading import Thread

import zmq
from zmq.utils import z85

from drivers.transports.address import KEY_PATTERN, Address
from drivers.transports.link import LinkError

PUBLIC_SUFFIX, SECRET_SUFFIX = ".key", ".key_secret"
REFUSALS = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_ZAP_ENDPOINT = "inproc://zeromq.zap.01"
_LARGEST_FILE_BYTES = 1 << 16


def make_keys(stem: Path) -> tuple[Path, Path]:
    """The public file, and the secret one that only its owner may read. Neither may exist."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    paths = Path(f"{stem}{PUBLIC_SUFFIX}"), Path(f"{stem}{SECRET_SUFFIX}")
    if existing := [path for path in paths if os.path.lexists(path)]:
        raise LinkError(f"{existing[0]} exists, and keys are never replaced. Choose another name.")
    stem.parent.mkdir(parents=True, exist_ok=True)
    shared = f'metadata\ncurve\n    public-key = "{public}"\n'
    texts = (
        f"# A public ZeroMQ CURVE key. Give it to the other end.\n{shared}",
        f'# A secret ZeroMQ CURVE key. It stays here.\n{shared}    secret-key = "{secret}"\n',
    )
    for path, text, mode in zip(paths, texts, (0o644, 0o600), strict=True):
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
            file.write(text)
    return paths


def _read_key(path: Path, kind: str) -> bytes:
    """No error quotes the file, which may hold a secret."""
    try:
        with path.open("rb") as file:
            text = file.read(_LARGEST_FILE_BYTES).decode(errors="replace")
    except OSError as error:
        raise LinkError(f"{path}: {error.strerror}. `hil keys` makes keys.") from None
    line = rf"""^[ \t]*{kind}-key *= *["']?({KEY_PATTERN})["']?[ \t\r]*$"""
    if found := re.search(line, text, re.MULTILINE):
        with suppress(struct.error):  # 40 such characters can still overflow 32 bytes
            return bytes(z85.decode(found[1].encode()))
    suffix = SECRET_SUFFIX if kind == "secret" else PUBLIC_SUFFIX
    raise LinkError(f"{path} holds no {kind} key. Name a {suffix} file that `hil keys` made.")


def _peer_keys(path: Path) -> set[bytes]:
    files = sorted(path.glob(f"*{PUBLIC_SUFFIX}")) if path.is_dir() else [path]
    if not files:
        raise LinkError(f"{path} holds no {PUBLIC_SUFFIX} file, so nobody could connect.")
    return {_read_key(each, "public") for each in files}


def secure(socket: zmq.Socket, address: Address) -> None:
    """Before it binds or connects. One that listens needs a context of its own."""
    if not zmq.has("curve"):
        raise LinkError(f"{address.text}: this ZeroMQ lacks CURVE. Install pyzmq's own wheel.")
    secret = z85.encode(_read_key(Path(address.key).expanduser(), "secret"))
    peers = _peer_keys(Path(address.peers).expanduser())
    socket.curve_secretkey, socket.curve_publickey = secret, zmq.curve_public(secret)
    if address.binds:
        socket.curve_server = True
        # With these two, a client is refused and not let in should the doorkeeper be gone.
        socket.zap_domain = b"sbas-hil"
        with suppress(zmq.ZMQError):  # only a libzmq with draft options has it
            socket.zap_enforce_domain = True
        requests = socket.context.socket(zmq.REP)
        requests.linger = 0
        requests.bind(_ZAP_ENDPOINT)
        Thread(target=_keep_door, args=(requests, peers), name="curve", daemon=True).start()
    elif len(peers) > 1:
        raise LinkError(f"{address.text}: this end connects, so `peers` is the listener's one key.")
    else:
        socket.curve_serverkey = z85.encode(peers.pop())


def _keep_door(requests: zmq.Socket, allowed: set[bytes]) -> None:
    """Answers libzmq's questions (ZeroMQ RFC 27) until the context ends, which pyzmq's cannot."""
    with requests, suppress(zmq.ContextTerminated):
        while True:
            version, number, _, _, _, mechanism, *credentials = requests.recv_multipart()
            is_known = mechanism == b"CURVE" and not allowed.isdisjoint(credentials)
            status = [b"200", b"OK"] if is_known else [b"400", b"unknown key"]
            requests.send_multipart([version, number, *status, b"", b""])


class Refusals:
    """Follows a socket's events. Refusals are told once, until a peer has been let in."""

    def __init__(self, address: Address) -> None:
        self._address = address
        self._is_leaving = self._is_told = False
        self._notices: list[tuple[str, str]] = []

    def explains(self, event: int) -> bool:
        """Whether it is only the disconnection that follows a refusal, and no peer's."""
        if event & REFUSALS:
            if not self._is_told:
                self._notices = [("peer_refused", _describe_refusal(self._address))]
            self._is_leaving = self._is_told = True
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self._is_told = False
        elif event == zmq.EVENT_DISCONNECTED and self._is_leaving:
            self._is_leaving = False
            return True
        return False

    def take_notices(self) -> list[tuple[str, str]]:
        notices, self._notices = self._notices, []
        return notices


def _describe_refusal(address: Address) -> str:
    if not address.key:
        return "a peer did not finish ZeroMQ's greeting. If it uses keys, add ?key= and &peers=."
    if address.binds:
        return f"a client was refused: it has no key in {address.peers}, or lacks our public key."
    return (
        f"the listener refused us. Check that {address.peers} is its public key, and that ours "
        "is among its peers."
    )
