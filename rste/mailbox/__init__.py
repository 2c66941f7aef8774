"""The software bus: bounded mailboxes, typed messages, request and reply."""

from rste.mailbox.box import Envelope, Mailbox, Message, Request
from rste.mailbox.bus import Bus, NoReplyError

__all__ = ["Bus", "Envelope", "Mailbox", "Message", "NoReplyError", "Request"]
