"""Whole numbers at seven bits to a byte, lowest first. The top bit says that more follow."""

_LONGEST = 5  # bytes


def encode_varint(number: int) -> bytes:
    """The bytes of a number that is not negative."""
    if number < 128:
        return bytes([number])
    return bytes([number & 127 | 128]) + encode_varint(number >> 7)


def decode_varint(payload: bytes, start: int) -> tuple[int, int]:
    """The number at `start`, and where it ends. Raises ValueError if it does not end."""
    number = 0
    for index, byte in enumerate(payload[start : start + _LONGEST]):
        number |= (byte & 127) << 7 * index
        if byte < 128:
            return number, start + index + 1
    raise ValueError("a number does not end")
