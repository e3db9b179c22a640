"""Usage: manager.py COMMAND...

Stands in for systemd. It starts the command as a service, and prints each notification and the end.
To STATUS=NAME of a signal it answers with that signal.
"""
import os
import select
import signal
import socket
import struct
import sys

inbox = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
inbox.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
inbox.bind(os.environ["NOTIFY_SOCKET"].replace("@", "\0"))

main = os.fork()
if main == 0:
    listener = socket.socket(socket.AF_UNIX)
    os.dup2(listener.fileno(), 3)
    for name in "LISTEN_PID", "WATCHDOG_PID", "SYSTEMD_EXEC_PID":
        os.environ[name] = str(os.getpid())
    os.execvp(sys.argv[1], sys.argv[1:])

end = os.pidfd_open(main)
while inbox in select.select([inbox, end], [], [])[0]:
    text, parts, _, _ = inbox.recvmsg(8192, 4096)
    parts = {kind: data for _, kind, data in parts}
    sender = struct.unpack("3i", parts[socket.SCM_CREDENTIALS])[0]
    fds = memoryview(parts.get(socket.SCM_RIGHTS, b"")).cast("i")
    words = text.decode().split() + [os.read(fd, 100).decode() for fd in fds]
    if words:
        print("main:" if sender == main else "other:", *words, flush=True)
    if text.startswith(b"STATUS=SIG"):
        os.kill(main, signal.Signals[text[7:].decode()])
print("end:", os.waitstatus_to_exitcode(os.waitpid(main, 0)[1]))
