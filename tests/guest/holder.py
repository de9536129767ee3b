"""A gateway that holds a port at 19200 8E1, locked, with RTS low. When the file `stop` appears, it says what changed."""

import fcntl
import os
import struct
import sys
import termios
import time

TIOCGEXCL = 0x80045440


def ask(request):
    return struct.unpack("i", fcntl.ioctl(port, request, bytes(4)))[0]


port = os.open(sys.argv[1], os.O_RDWR | os.O_NOCTTY)
modes = termios.CS8 | termios.PARENB | termios.CREAD | termios.CLOCAL
termios.tcsetattr(port, termios.TCSANOW, [0, 0, modes, 0, termios.B19200, termios.B19200, termios.tcgetattr(port)[6]])
fcntl.ioctl(port, termios.TIOCMBIC, struct.pack("i", termios.TIOCM_RTS))
fcntl.ioctl(port, termios.TIOCEXCL)
settings, changed = termios.tcgetattr(port), set()
print("holding", flush=True)
is_last_look = False
while not is_last_look:
    is_last_look = os.path.exists("stop")
    if ask(termios.TIOCMGET) & termios.TIOCM_RTS:
        changed.add("RTS")
    if not ask(TIOCGEXCL):
        changed.add("lock")
    if termios.tcgetattr(port) != settings:
        changed.add("settings")
    time.sleep(0.02)
os.remove("stop")
print("changed:", sorted(changed))
