"""Asks a worker's HTTP port."""

import json
from typing import Any

from indexcalc.errors import BadInput
from indexd.errors import Unreachable


def get(address: str, path: str) -> Any:
    from http.client import HTTPConnection, HTTPException, InvalidURL

    try:
        connection = HTTPConnection(address, timeout=30)
        connection.request("GET", path)
        with connection.getresponse() as response:
            body = json.load(response)
    except InvalidURL:
        raise BadInput("--http should be one HOST:PORT") from None
    except (OSError, HTTPException) as error:
        raise Unreachable(f"{address}: {error}") from None
    except ValueError:
        body = None
    if not isinstance(body, dict):
        raise Unreachable(f"{address} is not an indexd worker")
    if "error" in body:
        raise (BadInput if response.status == 404 else Unreachable)(f"{address}: {body['error']}")
    return body
