"""E-mail. Apprise reads the URL and writes the message, but hides the server's reply codes."""

import re
import smtplib
import ssl
from contextlib import closing, suppress

from apprise import NotifyFormat
from apprise.plugins.email import NotifyEmail

from sapwood_fleet.notifier.failures import Cause, Undelivered
from sapwood_fleet.notifier.messengers import Messenger
from sapwood_fleet.notifier.services import Service
from sapwood_fleet.notifier.wording import Words

_LOGIN_CODES = 530, 534, 535, 538
_TOO_LARGE = 552


def narrowings(service: Service) -> list[dict[str, object]]:
    """Those in cc and bcc get a message of their own too, so that each is refused alone."""
    to = {address: name for name, address in service.targets}
    others = {each: service.names.get(each) for each in sorted(service.cc | service.bcc)}
    everyone = to | {address: name for address, name in others.items() if address not in to}
    return [{"targets": [(name or False, address)]} for address, name in everyone.items()]


def dropped_addresses(url: str, service: Service) -> int:
    """Apprise passes over whatever in a list does not look like an address, without a word."""
    given = service.parse_url(url)
    listed = ",".join([*given.get("targets", ()), given.get("cc", ""), given.get("bcc", "")])
    taken = {address for _, address in service.targets} | service.cc | service.bcc
    entries = re.split("[,;]", re.sub(r'"[^"]*"', "", listed))
    return sum(not any(it in each for it in taken) for each in entries if each.strip())


def _refusal(about: str, code: int, reply: bytes | str, if_permanent: Cause) -> Undelivered:
    cause = Cause.LOGIN if code in _LOGIN_CODES else if_permanent if code >= 500 else Cause.FAILED
    said = reply.decode(errors="replace") if isinstance(reply, bytes) else reply
    return Undelivered(f"it answered {code} to {about}: {' '.join(said.split())[:200]}", cause)


class Mailbox(Messenger):
    def _send(self, service: Service, words: Words, kind: str) -> None:
        [message] = NotifyEmail.prepare_emails(
            words.title, words.body, service.from_addr, service.targets,
            reply_to=service.reply_to, smtp_host=service.smtp_host,
            notify_format=NotifyFormat.TEXT, headers=service.headers, names=service.names,
            pgp=service.pgp, pgp_mode=service.pgp_mode, tzinfo=service.tzinfo,
        )  # fmt: skip
        address, is_reached = service.targets[0][1], False
        try:
            with closing(self._connect(service)) as server:
                is_reached = True
                if service.secure_mode == "starttls":
                    server.starttls(context=_tls(service))
                if service.user and service.password:
                    server.login(service.user, service.password)
                server.sendmail(service.from_addr[1], [address], message.body)
                with suppress(OSError):  # The message has been taken.
                    server.quit()
        except smtplib.SMTPRecipientsRefused as error:
            raise _refusal(address, *error.recipients[address], Cause.RECIPIENT) from None
        except smtplib.SMTPResponseException as error:
            is_content = isinstance(error, smtplib.SMTPDataError) or error.smtp_code == _TOO_LARGE
            about, cause = (
                ("the message", Cause.MESSAGE) if is_content else ("the sender", Cause.LOGIN)
            )
            raise _refusal(about, error.smtp_code, error.smtp_error, cause) from None
        except OSError as error:
            raise Undelivered(str(error), Cause.FAILED if is_reached else Cause.AWAY) from None

    def _connect(self, service: Service) -> smtplib.SMTP:
        host, port = service.smtp_host, service.port
        if service.secure_mode == "ssl":
            return smtplib.SMTP_SSL(host, port, timeout=self._timeout, context=_tls(service))
        return smtplib.SMTP(host, port, timeout=self._timeout)


def _tls(service: Service) -> ssl.SSLContext:
    context = ssl.create_default_context()
    if not service.verify_certificate:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context
