"""Tokens for Amazon MSK, from AWS's signer."""

import functools
import logging
import threading
import time
from typing import Any

from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
from botocore.credentials import CredentialProvider, RefreshableCredentials
from botocore.session import Session

from sapwood.errors import InputError

log = logging.getLogger(__name__)

RETRY_SECONDS = 10.0


class Signer(CredentialProvider):  # type: ignore[misc]
    """Keeps `latest` fresh, which is a token and when it expires, until `stop` is set.

    A client asks for its token in a thread of its own. Python code in that thread could set off
    the garbage collector, and librdkafka aborts the process if that frees the client there. So
    tokens are signed in this thread, and `callback` runs no Python code.
    """

    def __init__(self, region: str) -> None:
        super().__init__()
        self._region, self.stop = region, threading.Event()
        self._credentials: Any = None
        try:
            self.latest = self._sign()
        except Exception as error:  # The client would only say that it has no token.
            raise InputError(
                f"AWS's signer gave no token; check the AWS credentials: {error!r:.200}"
            ) from None
        # The client's one argument becomes the default of getattr.
        self.callback = functools.partial(getattr, self, "latest")
        self.thread = threading.Thread(target=self._renew, name="MSK tokens", daemon=True)
        self.thread.start()

    def load(self) -> Any:
        """AWS's signer asks this for the credentials.

        Those of an assumed role are kept, and renew themselves under the same session name. Found
        afresh they would get another, and MSK refuses a changed principal at re-authentication.
        """
        if not isinstance(self._credentials, RefreshableCredentials):
            self._credentials = Session().get_credentials()
        if self._credentials is None:
            raise LookupError("none were found")
        return self._credentials.get_frozen_credentials()

    def _sign(self) -> tuple[str, float]:
        sign = MSKAuthTokenProvider.generate_auth_token_from_credentials_provider
        token, expires_ms = sign(self._region, self)
        return token, expires_ms / 1000

    def _renew(self) -> None:
        while not self.stop.wait((self.latest[1] - time.time()) / 3):
            try:
                self.latest = self._sign()
            except Exception as error:
                log.warning("AWS's signer gave no token, and is asked again: %.200r", error)
                self.stop.wait(RETRY_SECONDS)


signer = functools.cache(Signer)  # One serves all the clients of a process.
