"""Inventories an LLRP reader on loopback with sllurp, and prints what it heard as JSON.

Usage: sllurp_inventory.py PORT COUNT. It ends once it has heard COUNT tags, or fails after a minute.
"""

import json
import sys
import threading
from typing import Any

from sllurp.llrp import LLRPReaderClient, LLRPReaderConfig

TIMEOUT_SECONDS = 60


def inventory(port: int, count: int) -> dict[str, int]:
    """Returns the antenna that heard each EPC."""
    antennas: dict[str, int] = {}
    complete = threading.Event()

    def take(_reader: object, records: list[dict[str, Any]]) -> None:
        for record in records:
            antennas[record["EPC"].decode().upper()] = record["AntennaID"]
        if len(antennas) >= count:
            complete.set()

    config = LLRPReaderConfig({"antennas": [0], "report_every_n_tags": 1})
    config.tag_content_selector["EnableAntennaID"] = True
    reader = LLRPReaderClient("127.0.0.1", port, config)
    reader.add_tag_report_callback(take)
    reader.connect()
    try:
        if not complete.wait(TIMEOUT_SECONDS):
            sys.exit(f"heard only {antennas}")
    finally:
        # `disconnect` sometimes never ends sllurp's thread, and Python then cannot exit.
        reader.hard_disconnect()
    return antennas


if __name__ == "__main__":
    print(json.dumps(inventory(int(sys.argv[1]), int(sys.argv[2]))))
