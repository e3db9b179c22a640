"""Builds many small objects, then scans, groups, looks up with a skew, and sorts them."""

import random
import sys
import zlib
from collections import Counter
from dataclasses import dataclass


@dataclass
class Account:
    name: str
    region: int
    payments: list[int]


def main(count: int) -> None:
    draw = random.Random(1)
    accounts = [
        Account(f"account {n:060}", draw.randrange(50), [n * 7 + k for k in range(6)])
        for n in range(count)
    ]
    by_name = {account.name: account for account in accounts}
    print(sorted(Counter(account.region for account in accounts).items()))
    for step in range(count // 2):
        by_name[f"account {int(count * draw.random() ** 4):060}"].payments[0] += step
    print(sum(sum(account.payments) for account in accounts))
    richest = sorted(accounts, key=lambda account: -account.payments[0])[:1000]
    print(zlib.crc32(repr(richest).encode()))


main(int(sys.argv[1]))
