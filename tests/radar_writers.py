"""Writers of radar files, from the formats' descriptions, that share no code with the readers."""

import struct
from functools import reduce

import numpy as np
import segyio


def gain_curve(gain_db, samples):
    return 10 ** (
        np.interp(np.arange(samples), np.linspace(0, samples - 1, len(gain_db)), gain_db) / 20
    )


def dzt_header(samples, bits, window, channels=1, spacing=0, gain_db=None, system=3, low_pass=None):
    header = bytearray(1024)
    struct.pack_into("<4H", header, 0, 0x00FF, 1024, samples, bits)
    struct.pack_into("<2f", header, 10, 100, 1 / spacing if spacing else 0)
    struct.pack_into("<f", header, 26, window * 1e9)
    struct.pack_into("<I", header, 32, 45 << 25 | 6 << 21 | 7 << 16 | 8 << 11 | 9 << 5 | 5)
    struct.pack_into("<H", header, 52, channels)
    header[98:102] = b"2GHz"
    header[113] = system << 3
    history = b"\x4d\x00" + struct.pack("<f", 1)
    if low_pass:
        history += b"\x3f" + struct.pack("<f", samples / window / low_pass)
    if gain_db and system == 2:
        block = struct.pack(f"<H{len(gain_db)}f", len(gain_db), *gain_db)
        struct.pack_into("<2H", header, 40, 512, len(block))
        header[512 : 512 + len(block)] = block
    elif gain_db:
        history += b"\x3b" + struct.pack(f"<h{len(gain_db)}f", -len(gain_db), *gain_db)
    struct.pack_into("<2H", header, 48, 128, len(history))
    header[128 : 128 + len(history)] = history
    return bytes(header)


def dzt_samples(traces, bits, marks=()):
    half = 2 ** (bits - 1)
    stored = np.clip(np.rint(traces), -half, half - 1) + (half if bits < 32 else 0)
    stored[:, 0] = np.arange(len(stored)) % half
    stored[:, 1] = 0
    stored[list(marks), 1] = 100
    return stored.astype({8: "u1", 16: "<u2", 32: "<i4"}[bits])


def write_dzt(path, traces, window=12e-9, bits=16, marks=(), **settings):
    header = dzt_header(traces.shape[1], bits, window, **settings)
    path.write_bytes(header + dzt_samples(traces, bits, marks).tobytes())
    return path


def write_dt1(path, traces, window=12e-9, spacing=0.25, unit="m", kind="<i2"):
    count, samples = traces.shape
    words = np.zeros((count, 32), "<f4")
    words[:, 0], words[:, 1] = np.arange(count) + 1, spacing * np.arange(count)
    words[:, 2], words[:, 5], words[:, 6] = samples, np.dtype(kind).itemsize, 999
    records = np.hstack([words.view("u1"), np.rint(traces).astype(kind).view("u1")])
    path.write_bytes(records.tobytes())
    path.with_suffix(".HD").write_text(
        f"1234\nSimulated\n2025-06-07\nNUMBER OF TRACES   = {count}\n"
        f"NUMBER OF PTS/TRC  = {samples}\nTOTAL TIME WINDOW  = {window * 1e9:.4f}\n"
        f"POSITION UNITS     = {unit}\n"
    )
    return path


def _bare_header(traces, window, spacing):
    count, samples = traces.shape
    return (
        f"SAMPLES: {samples}\nFREQUENCY: {samples / window / 1e6:.6f}\n"
        f"TIMEWINDOW: {window * 1e9:.6f}\nLAST TRACE: {count}\nDISTANCE INTERVAL: {spacing}\n"
    )


def write_mala(path, traces, window=12e-9, spacing=0.25):
    np.rint(traces).astype({".rd3": "<i2", ".rd7": "<i4"}[path.suffix]).tofile(path)
    path.with_suffix(".rad").write_text(_bare_header(traces, window, spacing))
    return path


def write_iprb(path, traces, window=12e-9, spacing=0.25):
    np.rint(traces).astype("<i4").tofile(path)
    extra = "DATA VERSION: 32\nUSER DISTANCE INTERVAL: 0.3\nCHANNELS: 2\n"
    path.with_suffix(".iprh").write_text(_bare_header(traces, window, spacing) + extra)
    return path


def write_ids(path, traces, window=12e-9, spacing=0.25):
    count, samples = traces.shape
    length = 4 + 2 * samples
    numbers = "".join(f"{number:16.6E}" for number in (2e8, 1e8, window, window, 0, 0, spacing))
    headers = [
        b"V\3\0\0" + struct.pack("<H", length),
        b"FZ\0\0line",
        b"H\x15\4\0" + struct.pack("<11i", length, count, samples, *[0] * 8) + numbers.encode(),
    ]
    records = [b"R\0\0\0" + np.rint(trace).astype("<i2").tobytes() for trace in traces]
    path.write_bytes(b"".join(record.ljust(length, b"\0") for record in headers + records))
    return path


def write_segy(path, traces, window=12e-9, spacing=0.25, endian="big", code=5, scalar=-1000):
    spec = segyio.spec()
    spec.samples, spec.tracecount = range(traces.shape[1]), len(traces)
    spec.format, spec.endian = code, endian
    picoseconds = window / traces.shape[1] * 1e12
    with segyio.create(path, spec) as file:
        file.bin.update(hdt=int(picoseconds))
        for index, trace in enumerate(traces):
            file.header[index] = {
                segyio.su.sx: round(1000 * spacing * index),
                segyio.su.scalco: scalar,
            }
            file.trace[index] = np.rint(trace).astype(file.dtype)
    with path.open("r+b") as file:
        file.seek(3272)
        file.write(struct.pack(">d" if endian == "big" else "<d", picoseconds))
    return path


def write_csv(path, traces, window=None):
    np.savetxt(path, np.rint(traces), "%d", ",")
    return path


WRITERS = {
    ".dzt": lambda path, traces, window=12e-9: write_dzt(path, traces, window, spacing=0.25),
    ".dt1": write_dt1,
    ".rd3": write_mala,
    ".rd7": write_mala,
    ".iprb": write_iprb,
    ".dt": write_ids,
    ".sgy": write_segy,
    ".segy": lambda path, traces, window=12e-9: write_segy(path, traces, window, endian="little"),
}


def sentence(body):
    return f"${body}*{reduce(lambda total, letter: total ^ ord(letter), body, 0):02X}"


def gga(latitude, longitude, quality=1, altitude="10.0", talker="GP"):
    def angle(degrees, width, letters):
        whole, minutes = divmod(abs(degrees) * 60, 60)
        return f"{whole:0{width}.0f}{minutes:09.6f},{letters[degrees < 0]}"

    place = f"{angle(latitude, 2, 'NS')},{angle(longitude, 3, 'EW')}"
    return sentence(f"{talker}GGA,090000.00,{place},{quality},09,0.9,{altitude},M,30.0,M,,")
