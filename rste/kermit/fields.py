"""The length-prefixed fields of attribute packets and generic commands."""

from rste.kermit.events import Accept, FileStart, PeerError, Request, Verb


def _field(value: bytes) -> bytes:
    if len(value) > 94:
        raise PeerError("a stock Kermit takes no argument longer than 94 bytes")
    return bytes([32 + len(value)]) + value


def _take(data: bytes) -> tuple[bytes, bytes]:
    end = 1 + max(data[0] - 32, 0) if data else 0
    return data[1:end], data[end:]


def _attributes(data: bytes) -> dict[bytes, bytes]:
    found = {}
    while data:
        tag = data[:1]
        found[tag], data = _take(data[1:])
    return found


def _number(value: bytes | None) -> int | None:
    return int(value) if value and value.isdigit() else None


def write_attributes(start: FileStart) -> bytes:
    size = b"" if start.size_bytes is None else b"1" + _field(b"%d" % start.size_bytes)
    return b'."U1""B8' + size + (b"+!R" if start.resume else b"") + b"@ "


def read_attributes(name: str, data: bytes) -> FileStart:
    found = _attributes(data)
    is_text = found.get(b'"', b"").startswith(b"A")  # its size changes with its line ends
    size_bytes = None if is_text else _number(found.get(b"1"))
    return FileStart(name, size_bytes, resume=found.get(b"+") == b"R")


def write_answer(answer: Accept, *, resume: bool) -> bytes:
    return b"1" + _field(b"%d" % answer.offset_bytes) if resume else b""


def read_answer(data: bytes) -> Accept:
    if data.startswith(b"N"):
        return Accept(refused=True)
    return Accept(_number(_attributes(data.removeprefix(b"Y")).get(b"1")) or 0)


def write_request(request: Request) -> tuple[str, bytes]:
    """The packet type and its data."""
    arguments = [argument.encode() for argument in request.arguments]
    if request.verb.startswith("G"):
        return "G", request.verb[1].encode() + b"".join(map(_field, arguments))
    return request.verb, b" ".join(arguments)


def read_request(kind: str, data: bytes) -> Request | None:
    """None for a request that we do not serve."""
    arguments = [data]
    if kind == "G":
        kind, rest, arguments = kind + data[:1].decode("latin-1"), data[1:], []
        while rest:
            argument, rest = _take(rest)
            arguments.append(argument)
    if kind not in list(Verb):
        return None
    return Request(Verb(kind), tuple(argument.decode(errors="replace") for argument in arguments))
