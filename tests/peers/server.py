"""A pymodbus RTU server at address 1 on the port given. Holding registers 0 and 1 read like a TS-COM's."""

import sys

from pymodbus.datastore import ModbusDeviceContext, ModbusSequentialDataBlock, ModbusServerContext
from pymodbus.server import StartSerialServer

# A block that starts at 1 serves wire address 0.
device = ModbusDeviceContext(
    hr=ModbusSequentialDataBlock(1, [689, 256] + [0] * 98),
    ir=ModbusSequentialDataBlock(1, [0x4360, 0x2588] + [0] * 98),
    co=ModbusSequentialDataBlock(1, [False] * 100),
    di=ModbusSequentialDataBlock(1, [True, False] * 50),
)
StartSerialServer(
    context=ModbusServerContext(devices={1: device}, single=False),
    port=sys.argv[1],
    baudrate=9600,
    trace_connect=lambda is_connected: print("connected" if is_connected else "closed", flush=True),
)
