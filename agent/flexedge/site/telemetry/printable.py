"""Text from a device, made safe to show."""


def printable(text: str) -> str:
    """With line breaks, terminal codes and the like escaped, as TOML and Python both read them."""
    return "".join(sign if sign.isprintable() else _escaped(ord(sign)) for sign in text)


def _escaped(code: int) -> str:
    return f"\\u{code:04x}" if code < 0x10000 else f"\\U{code:08x}"
