"""Forked workers read records that they inherit, and send back new ones."""

import hashlib
import multiprocessing
import sys

PARTS = 12
RECORDS = [hashlib.sha256(b"%d" % n).digest() * 20 for n in range(int(sys.argv[1]))]


def reverse_part(part: int) -> list[bytes]:
    size = len(RECORDS) // PARTS
    return [record[::-1] for record in RECORDS[part * size : (part + 1) * size]]


with multiprocessing.get_context("fork").Pool(3) as pool:
    for records in pool.imap(reverse_part, range(PARTS)):
        print(hashlib.sha256(b"".join(records)).hexdigest())
print(hashlib.sha256(b"".join(RECORDS[::7])).hexdigest())
