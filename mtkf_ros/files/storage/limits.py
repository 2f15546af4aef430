"""What keeps a bag's reader under 1 GB, whatever sizes the file declares."""

MIB = 1 << 20
# Recorders close a chunk at about 1 to 4 MiB, with the message that fills it.
MAX_BYTES = 256 * MIB  # of a chunk or a message, unpacked
MAX_RECORDS = 1_000_000  # in a chunk
RECORD_COST = 150  # bytes that Python needs to hold a record, besides its content
MAX_HELD = 64 * MIB  # of definitions, and of messages that wait for overlapping chunks
MAX_RATIO = 1000  # for a file that is compressed as a whole. Only constant data shrinks more


class TooLarge(ValueError):
    """Something in a bag is past a limit."""


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise TooLarge(f"a chunk or message is larger than the limit of {MAX_BYTES // MIB} MiB")


def too_many() -> TooLarge:
    return TooLarge(f"a chunk holds more than the limit of {MAX_RECORDS:,} messages")
