"""Writes a few valid inputs for each fuzz target into the folder that is named."""

import io
import json
import struct
import sys
import tarfile
import wave
from pathlib import Path

DATA = Path(__file__).parent.parent / "tests/data"
META = (DATA / "formats/air-v1-L1.sigmf-meta").read_bytes()


def archive() -> bytes:
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w") as tar:
        for name, content in [("a/a.sigmf-meta", META), ("a/a.sigmf-data", bytes(64))]:
            member = tarfile.TarInfo(name)
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
    return out.getvalue()[:4096]


def stereo(width: int) -> bytes:
    with wave.open(out := io.BytesIO(), "wb") as file:
        file.setparams((2, width, 2_000_000, 0, "NONE", ""))
        file.writeframes(bytes(48))
    return out.getvalue()


def gnuradio() -> bytes:
    entry = lambda key, value: bytes([9, 7, 2, 0, len(key)]) + key + value
    tags = entry(b"rx_freq", struct.pack(">Bd", 4, 1.5e9)) + entry(b"x", bytes([10, 3, 0, 0, 0, 1, 1, 0, 0, 9])) + b"\6"
    fields = {
        b"strt": struct.pack(">BQ", 11, 149 + len(tags)),
        b"bytes": struct.pack(">BQ", 11, 16),
        b"cplx": b"\0",
        b"type": struct.pack(">Bi", 3, 5),
        b"size": struct.pack(">Bi", 3, 8),
        b"rx_time": struct.pack(">BIBQBd", 12, 2, 11, 0, 4, 0),
        b"rx_rate": struct.pack(">Bd", 4, 2e6),
        b"version": struct.pack(">Bi", 3, 0),
    }
    return 2 * (b"".join(entry(*field) for field in fields.items()) + b"\6" + tags + bytes(16))


def dialects() -> list[bytes]:
    top = {"core:datatype": "ci32_le", "sdrangel:version": "7", "core:extensions": [{"name": "a", "optional": False}]}
    capture = {"core:frequency": 1e9, "core:center_frequency": "1", "sdrangel:sample_rate": 1e6, "core:header_bytes": 4}
    collection = {"collection": {"core:streams": [{"name": "a"}, ["b", "0"]]}}
    return [json.dumps(each).encode() for each in ({"_metadata": {"global": top, "captures": capture}}, collection)]


def conversation() -> bytes:
    sender = lambda sequence: {"sender": {"version": 1, "node": 1, "sequence": sequence}}
    transmitter = {"holding": "1-4", "mcs": "auto", "packet_bytes": 1500, "peers": {"L2": [9]}, "leaving": False}
    receiver = {
        "counters": {"packets_ok": 1, "packets_failed": 0, "bytes": 9},
        "sensing": {"noise_dbfs": -80, "gain_db": [22] * 28, "interference_db": [0] * 28, "heard": {"L1": [1]}},
        "frames": [{"channels": [1], "mcs": "qpsk-1/2", "intact": False, "sinr_db": [9]}],
    }
    reports = [sender(turn) | body for turn, body in enumerate([receiver] * 2 + [transmitter] * 4)]
    return "\n".join(map(json.dumps, [*reports, {"span": 5, "guard": "paper"}, {"channels": "3-6"}])).encode()


def frames(*entries: tuple[int, int, str]) -> bytes:
    """Each has a role and content, a sequence number and a payload; see link_layer.rs."""
    each = [struct.pack(">BBIB", kind, 5, sequence, 0) + bytes.fromhex(payload) for kind, sequence, payload in entries]
    return b"".join(bytes([len(frame)]) + frame for frame in each)


ACK = "00000000 00000001 0002 0002 0901 01 02"
SEEDS = {
    "aggregate": [b"\x02ab\x80\x01c", bytes([0x45]) + bytes(27)],
    "arq": [frames((0x41, 4, "00ffff"), (0x31, 6, "000001 0161"), (0x31, 5, f"010000 {ACK} 0162"), (0x31, 7, "040002"), (0x51, 7, "02ffff"))],
    "repair": [frames((0, 0, "010203"), (0x20, 3, "0000 0002 0003 0002 01020304"), (0x20, 3, "0001 0002 0003 0002 05060708"), (0x10, 3, ""))],
    "header": [bytes.fromhex("27ffffffd77000"), bytes.fromhex("3c000040400400") + bytes(range(256))],
    "channels": [b"5-10,15-20", b"[1, 28]"],
    "csv": [(DATA / "allocator/4x12-los.csv").read_bytes(), "Rates\r\n;1;2\r\nA;1,5;2\r\nB;3;4\r\n".encode("utf-16")],
    "sigmf": [META, archive(), *dialects()],
    "wav": [stereo(width) for width in (1, 2, 3)],
    "sdriq": [struct.pack("<IQQIII", 2_000_000, 1_500_000_000, 0, bits, 0, 0) for bits in (16, 24)],
    "gnuradio": [gnuradio()],
    "names": [b"g001_433.92M_250k.cu8", b"gqrx_20260101_120000_15000_19200_fc.raw", b"12-00_2400000SPS_1500000000Hz.s16"],
    "control": [conversation()],
    "n210": [bytes([port, 36, 0, 0, 0, 12, 0, 0, 0, ord(kind)]) + bytes(28) for port in range(5) for kind in "alrhi"],
}
for target, seeds in SEEDS.items():
    (folder := Path(sys.argv[1], target)).mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds):
        (folder / f"seed-{number}").write_bytes(seed)
