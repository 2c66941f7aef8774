"""A peer for live.py: a Shake's datagrams into ObsPy's real-time traces, with one STA/LTA.

It stores nothing, measures nothing and takes no calls.

python benchmarks/obspy_station.py UDP_PORT
"""

import socket
import sys
from collections import defaultdict

import numpy as np
from obspy import Trace, UTCDateTime
from obspy.realtime import RtTrace
from obspy.signal.filter import bandpass
from obspy.signal.trigger import recursive_sta_lta

RATE_HZ = 100

buffers = defaultdict(lambda: RtTrace(max_length=30))
with socket.socket(type=socket.SOCK_DGRAM) as receiver:
    receiver.bind(("127.0.0.1", int(sys.argv[1])))
    while True:
        channel, stamp, *counts = receiver.recv(4096).decode().strip("{}").split(",")
        header = {"sampling_rate": RATE_HZ, "starttime": UTCDateTime(float(stamp))}
        buffers[channel].append(Trace(np.array(counts, np.int32), header))
        filtered = bandpass(buffers[channel].data, 8, 30, RATE_HZ, corners=3)
        recursive_sta_lta(filtered, RATE_HZ // 2, 15 * RATE_HZ)
