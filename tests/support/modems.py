"""Two scripted Hayes modems on ptys, and the telephone line between them."""

from contextlib import asynccontextmanager

from tests.support.wires import Pty


class ScriptedModem:
    def __init__(self):
        self.pty = Pty()
        self.path = self.pty.path
        self.other = None
        self.commands = []
        self.dial_results = []  # for the next dials, in place of a connection
        self.carrier_bytes = None  # the next call drops after this many from this end
        self.connected = self.online = False
        self._typed = b""
        self.pty.on_data(self._take)

    def say(self, result):
        self.pty.write(f"\r\n{result}\r\n".encode())

    def drop(self):
        for modem in (self, self.other):
            if modem.connected:
                modem.connected = modem.online = False
                modem.say("NO CARRIER")

    def _take(self, data):
        if self.online and data == b"+++":
            self.online = False
            self.say("OK")
        elif self.online:
            self._carry(data)
        else:
            *lines, self._typed = (self._typed + data).split(b"\r")
            for line in lines:
                if b"AT" in line[-40:]:
                    self._obey(line[line.rindex(b"AT") :].decode(errors="replace"))

    def _carry(self, data):
        if self.other.online:
            self.other.pty.write(data[: self.carrier_bytes])
        if self.carrier_bytes is not None:
            self.carrier_bytes -= len(data)
            if self.carrier_bytes <= 0:
                self.carrier_bytes = None
                self.drop()

    def _obey(self, command):
        self.commands.append(command)
        if command.startswith("ATD") and self.dial_results:
            self.say(self.dial_results.pop(0))
        elif command.startswith("ATD"):
            self.other.say("RING")
        elif command == "ATA":
            for modem in (self, self.other):
                modem.connected = modem.online = True
                modem.say("CONNECT 9600/ARQ")
        else:
            if command == "ATH0":
                self.connected = False
                self.drop()
            self.say("OK")


@asynccontextmanager
async def modem_pair():
    near, far = ScriptedModem(), ScriptedModem()
    near.other, far.other = far, near
    try:
        yield near, far
    finally:
        near.pty.close()
        far.pty.close()
