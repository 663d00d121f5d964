"""Prints how many tag records a second sllurp decodes, at best, from one report.

Usage: sllurp_speed.py HEX
"""

import sys
import timeit

from sllurp.llrp import LLRPMessage  # type: ignore[import-untyped]

TRIALS = 50
REPORTS_IN_A_TRIAL = 30


def records_a_second(report: bytes) -> float:
    def decode() -> int:
        message = LLRPMessage(msgbytes=report)
        return len(message.msgdict["RO_ACCESS_REPORT"]["TagReportData"])

    fastest = min(timeit.repeat(decode, repeat=TRIALS, number=REPORTS_IN_A_TRIAL))
    return decode() * REPORTS_IN_A_TRIAL / fastest


if __name__ == "__main__":
    print(records_a_second(bytes.fromhex(sys.argv[1])))
