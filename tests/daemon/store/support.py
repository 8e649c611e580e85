import json
from urllib.error import HTTPError
from urllib.request import urlopen


def fetch(daemon, path):
    """The status and the JSON of a reply from the daemon's HTTP port."""
    try:
        with urlopen(daemon.wait_for("starting")["http"] + path, timeout=30) as reply:
            return reply.status, json.load(reply)
    except HTTPError as error:
        return error.code, json.load(error)
