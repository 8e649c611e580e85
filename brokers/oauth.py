"""Tokens for Kafka's OAUTHBEARER login."""

import asyncio
import re
import ssl
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from time import monotonic
from urllib.parse import quote_plus

import aiohttp
from aiokafka.abc import AbstractTokenProvider

_TOKEN = re.compile(r"[\w.~+/-]+=*", re.ASCII)  # RFC 6750
_TIMEOUT_SECONDS = 8


@dataclass
class Issuer:
    """An OAuth 2 token endpoint, asked with the client credentials grant."""

    url: str
    client: str
    secret: str = field(repr=False)
    scope: str | None
    tls: ssl.SSLContext

    async def ask(self) -> tuple[str, float]:
        """A token, and the seconds for which it is good."""
        login = b64encode(f"{quote_plus(self.client)}:{quote_plus(self.secret)}".encode()).decode()
        form = {"grant_type": "client_credentials"} | ({"scope": self.scope} if self.scope else {})
        try:
            async with (
                asyncio.timeout(_TIMEOUT_SECONDS),
                aiohttp.ClientSession(headers={"Authorization": f"Basic {login}"}) as session,
                session.post(self.url, data=form, ssl=self.tls, allow_redirects=False) as response,
            ):
                if response.status != 200:
                    raise ConnectionError(f"HTTP status {response.status}")
                answer = await response.json(content_type=None)
            return str(answer["access_token"]), float(answer.get("expires_in", 0))
        except (OSError, aiohttp.ClientConnectorError) as error:
            raise ConnectionError(f"kafka_oauth_url gave no token: {str(error) or 'no answer'}") from None
        except (aiohttp.ClientError, ValueError, TypeError, KeyError):  # their text may quote the answer
            raise ConnectionError("kafka_oauth_url gave no token: its answer has no access_token") from None


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """From an issuer, or from a file that something else keeps fresh and that is read for each login."""

    def __init__(self, source: Issuer | Path, extensions: Mapping[str, str]) -> None:
        self._source, self._extensions = source, extensions
        self._token, self._good_until = "", 0.0

    async def token(self) -> str:
        if isinstance(self._source, Path):
            self._token = self._source.read_text("utf-8-sig", "replace").strip()
        elif monotonic() >= self._good_until:
            self._token, seconds = await self._source.ask()
            self._good_until = monotonic() + seconds / 2
        if not _TOKEN.fullmatch(self._token):
            self.forget()
            raise ConnectionError("the OAUTHBEARER token is empty, or has characters that no token has")
        return self._token

    def forget(self) -> None:
        self._good_until = 0.0

    def extensions(self) -> Mapping[str, str]:
        return self._extensions
