"""Runs a command on what looks like an older kernel: old-kernel.py connector|close COMMAND...

With `connector` there are no pidfds. With `close` there is no proc connector either. Both refuse to set
an empty xattr through a descriptor, as Linux 6.1 does for an ACL.
"""
import ctypes
import errno
import os
import socket
import struct
import sys

LOAD, JUMP_IF_EQUAL, RETURN = 0x20, 0x15, 0x06
ALLOW, FAIL = 0x7FFF0000, 0x00050000
PIDFD_OPEN, SOCKET, FSETXATTR = 434, 41, 190
CALL_NUMBER, FIRST_ARGUMENT, FOURTH_ARGUMENT = 0, 16, 40
SET_SECCOMP, SET_NO_NEW_PRIVILEGES, FILTER_MODE = 22, 38, 2

steps = [(LOAD, 0, 0, CALL_NUMBER), (JUMP_IF_EQUAL, 0, 1, PIDFD_OPEN), (RETURN, 0, 0, FAIL | errno.ENOSYS)]
steps += [
    (JUMP_IF_EQUAL, 0, 4, FSETXATTR),
    (LOAD, 0, 0, FOURTH_ARGUMENT),
    (JUMP_IF_EQUAL, 0, 1, 0),
    (RETURN, 0, 0, FAIL | errno.EINVAL),
    (RETURN, 0, 0, ALLOW),
]
if sys.argv[1] == "close":
    steps += [
        (JUMP_IF_EQUAL, 0, 3, SOCKET),
        (LOAD, 0, 0, FIRST_ARGUMENT),
        (JUMP_IF_EQUAL, 0, 1, socket.AF_NETLINK),
        (RETURN, 0, 0, FAIL | errno.EPERM),
    ]
steps.append((RETURN, 0, 0, ALLOW))

code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
program = struct.pack("HP", len(steps), ctypes.addressof(code))
prctl = ctypes.CDLL(None).prctl
if os.getuid() != 0:
    prctl(SET_NO_NEW_PRIVILEGES, 1, 0, 0, 0)
if prctl(SET_SECCOMP, FILTER_MODE, program) != 0:
    sys.exit("seccomp is not available")
os.execvp(sys.argv[2], sys.argv[2:])
