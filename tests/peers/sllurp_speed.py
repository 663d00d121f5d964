"""Prints how many tag records a second sllurp decodes, at best, from one report.

Usage: sllurp_speed.py HEX
"""

import sys
import timeit

from sllurp.llrp import LLRPMessage

TRIALS = 2000


def records_a_second(report: bytes) -> float:
    def decode() -> int:
        message = LLRPMessage(msgbytes=report)
        return len(message.msgdict["RO_ACCESS_REPORT"]["TagReportData"])

    fastest = min(timeit.repeat(decode, repeat=TRIALS, number=1))
    return decode() / fastest


if __name__ == "__main__":
    print(records_a_second(bytes.fromhex(sys.argv[1])))
