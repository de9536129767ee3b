"""A pymodbus server at address 1. Holding registers 0 and 1 read like a TS-COM's.

server.py PORT          RTU on a serial port
server.py PORT ascii    ASCII on a serial port
server.py NUMBER tcp    Modbus TCP on that port of 127.0.0.1
server.py NUMBER any    the same, as any unit
server.py NUMBER raw    RTU frames on that port, as a serial server passes them
"""

import sys

from pymodbus import FramerType, ModbusDeviceIdentification
from pymodbus.datastore import ModbusDeviceContext, ModbusSequentialDataBlock, ModbusServerContext
from pymodbus.server import StartSerialServer, StartTcpServer

port, framing = sys.argv[1], (sys.argv[2:] or ["rtu"])[0]

# A block that starts at 1 serves wire address 0.
device = ModbusDeviceContext(
    hr=ModbusSequentialDataBlock(1, [689, 256] + [0] * 98),
    ir=ModbusSequentialDataBlock(1, [0x4360, 0x2588] + [0] * 98),
    co=ModbusSequentialDataBlock(1, [False] * 100),
    di=ModbusSequentialDataBlock(1, [True, False] * 50),
)
shared = dict(
    context=ModbusServerContext(device) if framing == "any" else ModbusServerContext({1: device}, single=False),
    identity=ModbusDeviceIdentification(
        info_name={"VendorName": "Acme", "ProductCode": "X1", "MajorMinorRevision": "1.2"}
    ),
    ignore_missing_devices=framing != "rtu",
    trace_connect=lambda is_connected: print("connected" if is_connected else "closed", flush=True),
)
if framing in ("tcp", "any", "raw"):
    framer = FramerType.RTU if framing == "raw" else FramerType.SOCKET
    StartTcpServer(address=("127.0.0.1", int(port)), framer=framer, **shared)
else:
    StartSerialServer(port=port, baudrate=9600, framer=FramerType(framing), **shared)
