"""Summaries that leave parts out, and small files that unpack to a great deal."""

import bz2
import struct
import tracemalloc
from functools import cache
from itertools import product

import lz4.frame
import pytest
import zstandard
from bag_samples import POINT, START, fixes, read, write_mcap, write_ros1
from mcap.writer import IndexType

from mtkf_ros.files import FileError
from mtkf_ros.files.bag_reader import BagReader
from mtkf_ros.files.storage import mcap

MIB = 1 << 20
PACKERS = {"zstd": zstandard.compress, "lz4": lz4.frame.compress, "bz2": bz2.compress}
OPTIONAL = "repeat_schemas", "repeat_channels", "use_statistics", "use_summary_offsets"


@pytest.mark.parametrize("index", [IndexType.ALL, IndexType.CHUNK, IndexType.NONE])
def test_each_part_of_a_summary_is_optional(tmp_path, index):
    for choice in product([True, False], repeat=len(OPTIONAL)):
        options = dict(zip(OPTIONAL, choice, strict=True))
        file = write_mcap(tmp_path / "a.mcap", fixes(range(50)), index_types=index, **options)
        with BagReader(file) as bag:
            assert [*bag.topics.values()] == [("/fix", POINT, 50)], options
        assert read(file) == (list(range(50)), ""), options


@cache
def zeros(method, mebibytes):
    """As many frames, of which each is small, so that no frame declares the whole size."""
    return PACKERS[method](bytes(4 * MIB)) * (mebibytes // 4)


def sized(data):
    return struct.pack("<I", len(data)) + data


def mcap_record(opcode, body):
    return struct.pack("<BQ", opcode, len(body)) + body


def mcap_chunk(method, packed, size):
    head = struct.pack("<16xQ4x", size) + sized(method.encode()) + struct.pack("<Q", len(packed))
    return mcap_record(6, head + packed)


def mcap_with(tmp_path, chunks):
    """Five good messages, and then these chunks."""
    file = write_mcap(tmp_path / "a.mcap", fixes(range(5)), use_chunking=False)
    data = file.read_bytes()
    end = data.index(struct.pack("<BQ", 15, 4))
    footer = mcap_record(15, bytes(4)) + mcap_record(2, bytes(20)) + mcap.MAGIC
    file.write_bytes(data[:end] + chunks + footer)
    return file


def survey(file):
    """How many messages can be decoded, the problems, and the most memory in use, in MiB."""
    tracemalloc.start()
    try:
        with BagReader(file) as bag:
            count = sum(message is not None for *_, message in bag.messages(["/fix"]))
            return count, "; ".join(bag.problems), tracemalloc.get_traced_memory()[1] / MIB
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("method", PACKERS)
@pytest.mark.parametrize(("size", "cause"), [(2000 * MIB, "limit of 256 MiB"), (MIB, "damaged")])
def test_a_huge_mcap_chunk_is_not_unpacked_whatever_it_declares(tmp_path, method, size, cause):
    count, problems, peak = survey(
        mcap_with(tmp_path, mcap_chunk(method, zeros(method, 2000), size))
    )
    assert count == 5 and cause in problems and peak < 100


@pytest.mark.parametrize(("method", "size"), [("bz2", 2000 * MIB), ("lz4", 2000 * MIB), ("lz4", 0)])
def test_a_huge_ros1_chunk_is_refused_even_if_it_was_never_closed(tmp_path, method, size):
    file, packed = write_ros1(tmp_path / "a.bag", range(5)), zeros(method, 2000)
    data = file.read_bytes()
    (index,) = struct.unpack_from("<Q", data, data.index(b"index_pos=") + 10)
    fields = b"op=\x05", f"compression={method}".encode(), b"size=" + struct.pack("<I", size)
    chunk = sized(b"".join(map(sized, fields))) + (sized(packed) if size else bytes(4) + packed)
    file.write_bytes(data[:index] + chunk)
    count, problems, peak = survey(file)
    assert count == 5 and "limit of 256 MiB" in problems and peak < (100 if size else 400)


def test_a_huge_message_is_unreadable(tmp_path):
    records = [*fixes(range(5)), ("/fix", POINT, 2 * START, zeros("zstd", 2000))]
    count, problems, peak = survey(write_mcap(tmp_path / "a.mcap", records))
    assert count == 5 and "limit of 256 MiB" in problems and peak < 400


def test_a_huge_zstd_file_is_refused(tmp_path):
    (tmp_path / "a.mcap.zstd").write_bytes(zeros("zstd", 2000))
    with pytest.raises(FileError, match="1,000 times its size"):
        BagReader(tmp_path / "a.mcap.zstd")


def test_a_chunk_far_larger_than_usual_is_read(tmp_path):
    records = [("/map", "x/msg/Map", START, bytes(100 * MIB)), *fixes(range(5))]
    file = write_mcap(tmp_path / "a.mcap", records, "ZSTD", chunk_size=200 * MIB)
    assert read(file) == (list(range(5)), "")


def packed_chunk(content):
    return mcap_chunk("zstd", zstandard.compress(content), len(content))


def message(time, data=b""):
    return mcap_record(5, struct.pack("<H4xQ8x", 1, time) + data)


def test_chunks_that_overlap_do_not_add_up(tmp_path):
    chunk = packed_chunk(message(1) + message(2 * START, bytes(20 * MIB)))
    count, _, peak = survey(mcap_with(tmp_path, chunk * 15))
    assert count >= 5 and peak < 200


def test_definitions_do_not_add_up(tmp_path):
    texts = sized(b"a") + sized(b"") + sized(bytes(20 * MIB))
    schemas = (mcap_record(3, struct.pack("<H", n) + texts) for n in range(2, 8))
    count, problems, _ = survey(mcap_with(tmp_path, b"".join(map(packed_chunk, schemas))))
    assert count == 5 and "definitions pass the limit" in problems


def test_a_chunk_in_a_chunk_is_damage(tmp_path):
    count, problems, _ = survey(mcap_with(tmp_path, packed_chunk(packed_chunk(message(1)))))
    assert count == 5 and "damaged" in problems


def test_a_chunk_of_countless_empty_messages_is_cut_off(tmp_path):
    with BagReader(mcap_with(tmp_path, packed_chunk(message(1) * 1_100_000))) as bag:
        assert "limit of 1,000,000 messages" in bag.problems[0]
