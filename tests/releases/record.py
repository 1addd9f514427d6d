"""Records what the installed release answers to its program. README.md says how to run it."""

import json
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import fuzzyrules
from tests.releases.program import HERE

LINE_WIDTH = 160


def as_json(value, indent=""):
    """Write JSON with a line for each column or short record, so that it can be read."""
    line = json.dumps(value, ensure_ascii=False, allow_nan=False)
    inner = indent + " "
    if len(line) <= LINE_WIDTH:
        return line
    if isinstance(value, dict) and any(len(json.dumps(part)) > 60 for part in value.values()):
        parts = [f"{as_json(key)}: {as_json(part, inner)}" for key, part in value.items()]
        return "{\n" + ",\n".join(inner + part for part in parts) + f"\n{indent}}}"
    if isinstance(value, list) and len(line) / len(value) > 45:
        return "[\n" + ",\n".join(inner + as_json(part, inner) for part in value) + f"\n{indent}]"
    return line


def record(release):
    print(f"Recording with the code in {Path(fuzzyrules.__file__).parent}.")
    program = import_module(f"tests.releases.program_{release}").program
    for step in program.steps:
        path = HERE / "answers" / release / f"{step}.json"
        if not path.exists():
            with tempfile.TemporaryDirectory() as folder:
                answers = program.answers(step, Path(folder))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(as_json(answers) + "\n", encoding="utf-8")
            print(f"Recorded {step}.")


if __name__ == "__main__":
    record(sys.argv[1])
