"""A mail server that insists on STARTTLS and a password. It writes each greeting and mail to a file."""

import logging
import ssl
import sys
import threading
import warnings

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

logging.disable()
warnings.simplefilter("ignore")


class Mailbox:
    async def handle_DATA(self, server, session, envelope):
        with open("mailbox", "ab") as mailbox:
            mailbox.write(f"EHLO {session.host_name}\n".encode() + envelope.content)
        return "250 taken"


def sign_in(server, session, envelope, mechanism, given):
    return AuthResult(success=(given.login, given.password) == (b"ann@example.com", b"SECRET/1"), handled=False)


tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
tls.load_cert_chain("mail.pem", "mail.key")
Controller(
    Mailbox(),
    hostname="127.0.0.1",
    port=int(sys.argv[1]),
    ready_timeout=60,
    tls_context=tls,
    require_starttls=True,
    auth_required=True,
    authenticator=sign_in,
).start()
threading.Event().wait()
