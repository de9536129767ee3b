"""PyPI's dlt645 on a serial port, as meter 000000000161 or as its master.

masters_meter.py PORT serve
masters_meter.py PORT read    prints the voltage and the frequency
"""

import sys
import threading

from dlt645 import MeterClientService, MeterServerService

# The library takes an address as it is on the wire, the low digits first.
ADDRESS = "610100000000"
line = (sys.argv[1], 8, 1, 9600, "N", 2.0)

if sys.argv[2] == "serve":
    meter = MeterServerService.new_rtu_server(*line)
    meter.set_address(ADDRESS)
    meter.set_00(0x00010000, 1234.56)
    for identifier, value in [(0x02010100, 229.5), (0x02020100, 5.25), (0x02030000, 1.2), (0x02800002, 50.02)]:
        meter.set_02(identifier, value)
    meter.start()
    print("connected", flush=True)
    threading.Event().wait()
else:
    master = MeterClientService.new_rtu_client(
        port=sys.argv[1], baudrate=9600, databits=8, stopbits=1, parity="N", timeout=2.0
    )
    master.set_address(ADDRESS)
    master.connect()
    print(master.read_02(0x02010100).value, master.read_02(0x02800002).value)
