"""SASL on the server's side. Each is a generator that is sent the client's messages, and returns the user or None,
with its last reply.
"""

import hashlib
import hmac
import re
from base64 import b64decode, b64encode


def plain(message, passwords):
    yield from ()
    _, user, password = message.decode().split("\0")
    return (user if passwords.get(user) == password else None), b""


def scram(message, passwords, digest):
    """RFC 5802."""
    first = message.decode().removeprefix("n,,")
    fields = dict(part.split("=", 1) for part in first.split(","))
    challenge = f"r={fields['r']}server,s={b64encode(b'salt').decode()},i=4096"
    final, _, proof = (yield challenge.encode()).decode().rpartition(",p=")
    salted = hashlib.pbkdf2_hmac(digest, passwords.get(fields["n"], "").encode(), b"salt", 4096)
    said, key = f"{first},{challenge},{final}".encode(), hmac.digest(salted, b"Client Key", digest)
    signature = hmac.digest(hashlib.new(digest, key).digest(), said, digest)
    if fields["n"] not in passwords or b64decode(proof) != bytes(a ^ b for a, b in zip(key, signature, strict=True)):
        return None, b""
    return fields["n"], b"v=" + b64encode(hmac.digest(hmac.digest(salted, b"Server Key", digest), said, digest))


def bearer(message, tokens, extensions):
    """RFC 7628: a bad token gets a challenge with the reason, and the login fails only at the next step."""
    fields = dict(re.findall(r"\x01(\w+)=([^\x01]*)", message.decode()))
    user = tokens.get(fields.pop("auth").removeprefix("Bearer "))
    extensions.update(fields)
    if user is None:
        yield b'{"status":"invalid_token"}'
    return user, b""
