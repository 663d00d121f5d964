"""Checks a JSON document against a draft-07 schema, formats included.

Usage: validate_json.py SCHEMA DOCUMENT
"""

import json
import sys
from pathlib import Path

from jsonschema import Draft7Validator


def main() -> int:
    schema, document = (json.loads(Path(name).read_bytes()) for name in sys.argv[1:])
    validator = Draft7Validator(schema, format_checker=Draft7Validator.FORMAT_CHECKER)
    errors = list(validator.iter_errors(document))
    for error in errors:
        print(f"{error.json_path}: {error.message}", file=sys.stderr)
    return 1 if errors else 0


if __name__ == "__main__":
    sys.exit(main())
