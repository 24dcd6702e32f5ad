"""From the URLs of the setting `notify` to their receivers, one for each recipient."""

import hashlib
import logging
import re
from collections import Counter

from apprise.plugins.email import NotifyEmail
from apprise.plugins.opsgenie import NotifyOpsgenie
from apprise.plugins.splunk import NotifySplunk

from sapwood.errors import InputError
from sapwood.messages.alert import SEVERITIES
from sapwood.messages.wording import counted
from sapwood_fleet.notifier import mail, pagers, services
from sapwood_fleet.notifier.messengers import Destination, Messenger
from sapwood_fleet.notifier.receivers import Account, Receiver
from sapwood_fleet.notifier.services import Service
from sapwood_fleet.settings import Settings

log = logging.getLogger(__name__)

_OWN_WAYS: dict[type, type[Messenger]] = {
    NotifyEmail: mail.Mailbox,
    NotifyOpsgenie: pagers.Opsgenie,
    NotifySplunk: pagers.SplunkOnCall,
}
# Pagers at which Apprise would open an incident for each message, its ends included.
_NEVER_CLOSED = ("betterstack", "jira", "pagertree", "signl4", "spike", "xmatters")


def _without_threshold(url: str) -> tuple[str, str]:
    """The parameter is Sapwood's own, and Apprise is not shown it."""
    address, _, query = url.partition("?")
    parts = query.split("&")
    own = [each for each in parts if each.lower().startswith("min_severity=")]
    rest = "&".join(each for each in parts if each not in own)
    least = own[-1].partition("=")[2].lower() if own else SEVERITIES[0]
    return f"{address}?{rest}" if rest else address, least


def _kind_of(service: Service) -> type[Messenger]:
    return _OWN_WAYS.get(type(service), pagers.Pager if hasattr(service, "dedup") else Messenger)


def _narrowings(url: str, service: Service) -> list[dict[str, object]]:
    """For each recipient, the attributes that leave the others out. Empty if there are none such.

    A service's length is the requests that a message takes. Each keeps its recipients under a name
    of its own, so the list is sought that brings the length down to 1.
    """
    if _kind_of(service) is mail.Mailbox:
        return mail.narrowings(service)
    if len(service) <= 1 or _kind_of(service) is pagers.Opsgenie:
        return [{}]
    for name, recipients in vars(service).items():
        if isinstance(recipients, list) and len(recipients) >= len(service):
            setattr(narrowed := services.instantiate(url), name, recipients[:1])
            if len(narrowed) == 1:
                return [{name: [each]} for each in recipients]
    return []


def _receivers_at(settings: Settings, url: str, name: str, which: str) -> list[Receiver]:
    """`which` names the URL in errors, since it holds a secret itself."""
    url, least = _without_threshold(url)
    if least not in SEVERITIES:
        raise InputError(f"min_severity in {which} must be info, warning or critical")
    if (service := services.instantiate(url)) is None:
        raise InputError(f"{which} is none that Apprise knows")
    if service.secure_protocol in _NEVER_CLOSED:
        raise InputError(
            f"{which} is for {service.service_name}, where Sapwood could open incidents but not "
            "close them; page it through --alertmanager"
        )
    is_mail = _kind_of(service) is mail.Mailbox
    dropped = mail.dropped_addresses(url, service) if is_mail else services.dropped_recipients(url)
    if dropped:
        # The URL's number is in the format, so that one warning holds back no other.
        log.warning(
            f"In {which}, Apprise cannot read %s, and leaves that out",
            counted(dropped, "recipient"),
        )
    if not (narrowings := _narrowings(url, service)):
        raise InputError(f"{which} must name one recipient; give a URL for each")
    account, found = Account(service.request_rate_per_sec, name), dict[str, Receiver]()
    for number, narrowing in enumerate(narrowings, 1):
        digest = hashlib.blake2b(repr(narrowing).encode(), digest_size=4).hexdigest()
        own = f"{name}_{digest}" if found else name
        found[own] = _kind_of(service)(settings, Destination(own, url, least, account, narrowing))
        if narrowing and own == name:
            found[own].later_name = f"{name}_{digest}"
        if len(narrowings) > 1:
            log.info("Recipient %d of %s is the receiver %s", number, which, own)
    return list(found.values())


def receivers(settings: Settings) -> list[Receiver]:
    """Each is named by its service, so that it keeps its place when its token changes."""
    found, counts = list[Receiver](), Counter[str]()
    for number, url in enumerate(settings.notify_urls, 1):
        counts[name := "notify_" + re.sub(r"\W", "", url.partition(":")[0].lower())] += 1
        name += f"_{counts[name]}" * (counts[name] > 1)
        found += _receivers_at(settings, url, name, f"URL number {number} of notify")
    return found
