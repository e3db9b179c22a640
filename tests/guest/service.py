"""A service that takes the steps named in its arguments, and then waits for signals."""
import os
import signal
import socket
import sys
import time


def notify(text, fds=()):
    address = os.environ["NOTIFY_SOCKET"]
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
        sender.connect("\0" + address[1:] if address[0] == "@" else address)
        socket.send_fds(sender, [text.encode()], fds)


def is_mine(variable):
    return os.environ.get(variable) == str(os.getpid())


def idle():
    while True:
        time.sleep(0.5)


def ready():
    notify(f"READY=1\nSTATUS=ready\nMAINPID={os.getpid()}")


def print_signals():
    def note(number, _frame):
        print(signal.Signals(number).name, flush=True)
        if number == signal.SIGTERM:
            time.sleep(1)  # a second one would show
            sys.exit(0)

    signal.signal(signal.SIGHUP, note)
    signal.signal(signal.SIGTERM, note)


def exit_on_usr1():
    signal.signal(signal.SIGUSR1, lambda *_: os._exit(3))


def worker():
    if os.fork() == 0:
        idle()


def worker_is_ready():
    if os.fork() == 0:
        notify("READY=1\nSTATUS=the worker's")
        idle()


def successor():
    child = os.fork()
    if child != 0:
        notify(f"MAINPID={child}")
        os._exit(0)
    time.sleep(1)


def feed_watchdog():
    for _ in range(16 if is_mine("WATCHDOG_PID") else 0):
        notify("WATCHDOG=1")
        time.sleep(0.5)
    notify("STATUS=fed" if is_mine("WATCHDOG_PID") else "STATUS=not mine")


def store_descriptor():
    notify("FDSTORE=1\nFDNAME=kept", [os.memfd_create("kept")])


def show_descriptors():
    notify("STATUS=" + (os.environ["LISTEN_FDNAMES"] if is_mine("LISTEN_PID") else "none"))


for step in sys.argv[1:]:
    globals()[step]()
idle()
