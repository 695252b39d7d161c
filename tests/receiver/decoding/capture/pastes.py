"""Ways in which pasting or logging alters a capture. Each takes a `Random` and the text."""

import base64
import json
import re
import textwrap
from urllib.parse import quote

PREFIXES = {
    "quotation": lambda n: "> ",
    "ESPHome": lambda n: f"[21:{n // 60 % 60:02d}:{n % 60:02d}][D][uart:{114 + n % 3}]: ",
    "Python": lambda n: f"2027-02-03 04:05:{n % 60:02d}.{n % 997:03d} DEBUG [p1.serial] got: ",
    "Arduino": lambda n: f"04:05:{n % 60:02d}.{7 * n % 1000:03d} -> ",
    "syslog": lambda n: f"Feb  3 04:05:{n % 60:02d} pi reader[812]: ",
    "time": lambda n: f"04:05:{n % 60:02d} ",
    "level": lambda n: "(D) ",
    "no space": lambda n: "Received:",
    "letter": lambda n: "E ",
    "compose": lambda n: "reader_1  | ",
    "cat -n": lambda n: f"{n + 1:6d}\t",
}
MARKS = [
    "<CR><LF>",
    "<\\r><\\n>",
    "^M",
    "^M$",
    "#015",
    "␍␊",
    "↵",
    "[0D][0A]",
    "<br>",
    " ~EOL~",
    "..",
]
ENTRIES = [
    "[21:00:09][W][component:237]: Component uart took a long time for an operation (57 ms).",
    "2027-02-03 04:05:06.789 INFO [mqtt] Connected to the broker",
]


def lines_of(text):
    return re.findall(r"[^\n]*\n|[^\n]+", text)


def chunks_of(random, text, shortest=20, longest=200):
    while text:
        size = random.randint(shortest, longest)
        yield text[:size]
        text = text[size:]


def prefixed(random, text, name=None):
    prefix = PREFIXES[name or random.choice(list(PREFIXES))]
    return "".join(prefix(n) + line for n, line in enumerate(lines_of(text)))


def logged_in_chunks(random, text):
    prefix = PREFIXES[random.choice(["Python", "ESPHome", "syslog"])]
    return "".join(f"{prefix(n)}{chunk}\n" for n, chunk in enumerate(chunks_of(random, text)))


def among_other_entries(random, text):
    lines = lines_of(text)
    for _ in range(3):
        lines.insert(random.randrange(len(lines)), random.choice(ENTRIES) + "\n")
    return "".join(lines)


def interrupted(random, text):
    at = random.randrange(len(text))
    return f"{text[:at]}{random.choice(ENTRIES)}\n{text[at:]}"


def marked(random, text, mark=None):
    mark = mark or random.choice(MARKS)
    shown = mark + random.choice(["", "\n"])
    return re.sub(r"\r?\n", lambda _: shown, text)


def wrapped(random, text):
    width = random.choice([40, 72, 80])
    return re.sub(rf"([^\r\n]{{{width}}})(?=[^\r\n])", "\\1\n", text)


def as_repr(text):
    return repr(text.encode("latin-1", "replace"))


def in_pieces(random, text):
    return random.choice([lines_of(text), list(chunks_of(random, text)), [text]])


def uart_debug(piece):
    return '<<< "' + as_repr(piece + "'\"")[2:-4].replace('"', '\\"') + '"'


# These transformations apply to any bytes, given as Latin-1 text.
ENCODERS = {
    "repr": lambda r, text: "".join(as_repr(piece) + "\n" for piece in in_pieces(r, text)),
    "list": lambda r, text: "[" + ", ".join(map(as_repr, lines_of(text))) + "]\n",
    "uart_debug": lambda r, text: "".join(uart_debug(p) + "\n" for p in in_pieces(r, text)),
    "JSON": lambda r, text: "".join(
        json.dumps({"port": "ttyUSB0", "data": piece, "qos": 0}) + "\n"
        for piece in in_pieces(r, text)
    ),
    "hex": lambda r, text: "".join(
        row.encode("latin-1", "replace").hex(separator).upper() + "\n"
        for separator, width in [(r.choice(" :."), r.choice([16, 20, 150]))]
        for row in chunks_of(r, text, width, width)
    ),
    "decimal": lambda r, text: json.dumps({"data": list(text.encode("latin-1", "replace"))}) + "\n",
    "Base64": lambda r, text: base64.encodebytes(text.encode("latin-1", "replace")).decode(),
}
# These transformations apply to any text.
WRAPPERS = {
    "prefix": prefixed,
    "other entries": among_other_entries,
    "LF": lambda r, text: text.replace("\r\n", "\n"),
    "indented": lambda r, text: textwrap.indent(text, "    "),
    "coloured": lambda r, text: re.sub(r"[^\r\n]+", "\x1b[0;36m\\g<0>\x1b[0m", text),
    "fenced": lambda r, text: f"Here's my log (from 03/02/2027):\n```\n{text}\n```\nThanks!\n",
}
# These transformations apply only to text telegrams.
MANGLERS = {
    "chunks": logged_in_chunks,
    "interrupted": interrupted,
    "marks": marked,
    "wrapped": wrapped,
    "escaped": lambda r, text: as_repr(text)[2:-1] + "\n",
    "bare lines in repr": lambda r, text: "".join(as_repr(x) + "\n" for x in text.splitlines()),
    "one line": lambda r, text: " ".join(text.split()) + "\n",
    "no line ends": lambda r, text: re.sub(r"[\r\n]", "", text),
    "flowed": lambda r, text: textwrap.fill(" ".join(text.split()), 90, break_on_hyphens=False),
    "no slash": lambda r, text: text.removeprefix("/"),
    "URL": lambda r, text: quote(text, encoding="latin-1", errors="replace"),
}
ALL = ENCODERS | WRAPPERS | MANGLERS
