"""Checks a saved certificate as docs/certificate-signature.md describes, with none of our Rust.

Usage: verify_certificate.py PAGE KEY
"""

import html
import json
import re
import sys
from pathlib import Path
from typing import Any

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

NAME = r"[a-z][a-z0-9:-]*"
FLAGS = re.ASCII | re.IGNORECASE
COMMENTS = r"\s*(?:<!--[^>]*-->\s*)*"
START = re.compile(f"{COMMENTS}<!doctype html>{COMMENTS}", FLAGS)
ATTRIBUTE = re.compile(rf'\s+({NAME})(?:="([^"]*)")?', FLAGS)
TOKEN = re.compile(
    rf"<(?P<open>{NAME})(?P<attributes>(?:{ATTRIBUTE.pattern})*)\s*(?P<slash>/?)>"
    rf"|</(?P<close>{NAME})>|(?P<text>[^<]+)",
    FLAGS,
)
OTHER_REFERENCE = re.compile("&(?!(amp|lt|gt|quot|apos|nbsp|#(38|60|62|34|39|160));)")
ENCODINGS = [
    {"charset": "utf-8"},
    {"content": "text/html; charset=utf-8", "http-equiv": "content-type"},
]


def unescape(text: str) -> str:
    if OTHER_REFERENCE.search(text):
        raise ValueError("unexpected character reference")
    return html.unescape(text)


def attributes_of(text: str) -> dict[str, str]:
    pairs = sorted(
        (name.lower(), unescape(value)) for name, value in ATTRIBUTE.findall(text)
    )
    if len(dict(pairs)) < len(pairs):
        raise ValueError("repeated attribute")
    return dict(pairs)


def tokens_of(page: str) -> list[dict[str, Any]]:
    tokens: list[dict[str, Any]] = []
    name = ""
    in_body = False
    open_svgs = 0
    found = START.match(page)
    while found and found.end() < len(page):
        found = TOKEN.match(page, found.end())
        if found and found["text"]:
            text = found["text"] if name == "style" else unescape(found["text"])
            text = re.sub("[ \t\r\n\f]+", " ", text)
            if in_body or text != " ":
                tokens.append({"text": text})
        elif found and found["open"]:
            name = found["open"].lower()
            attributes = attributes_of(found["attributes"])
            lowered = {key: value.lower() for key, value in attributes.items()}
            if name == "meta" and lowered in ENCODINGS and not in_body:
                continue
            in_body |= name == "body"
            open_svgs += name == "svg"
            tokens.append({"open": [name, attributes]})
            if found["slash"] and open_svgs:
                open_svgs -= name == "svg"
                tokens.append({"close": name})
        elif found:
            closed = found["close"].lower()
            name = ""
            open_svgs -= closed == "svg"
            if closed == "body" and tokens[-1] == {"text": " "}:
                tokens.pop()
            in_body &= closed != "body"
            tokens.append({"close": closed})
    if not found:
        raise ValueError("unexpected markup")
    return tokens


def verify(page: str, merchants_key: str) -> None:
    tokens = tokens_of(page)
    name, attributes = tokens.pop(tokens.index({"close": "head"}) - 1)["open"]
    version, key, signature = attributes.pop("content").split(" ")
    expected = ("meta", {"name": "corkwatch-signature"}, "1", merchants_key)
    if (name, attributes, version, key) != expected:
        raise ValueError("it is not signed in format 1 with this key")
    signed = json.dumps(
        ["corkwatch-signature", "1", tokens], ensure_ascii=False, separators=(",", ":")
    )
    public_key = Ed25519PublicKey.from_public_bytes(bytes.fromhex(key))
    public_key.verify(bytes.fromhex(signature), signed.encode())


def main() -> int:
    try:
        verify(Path(sys.argv[1]).read_text(encoding="utf-8-sig"), sys.argv[2])
    except (InvalidSignature, KeyError, ValueError) as error:
        print(f"not valid: {error!r}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
