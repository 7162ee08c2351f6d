"""An option is declared once, and every interface and the manual follow."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import labrador
from tests.options.reference_table import reference_table

DOCS = Path(__file__).parents[2] / "docs"
ANCHOR = "    live_points: Annotated["
USES = """
import inspect, json, sys
from pathlib import Path
from labrador.cli.main import run

run(["infer", "--help"])
assert "numpy" not in sys.modules

import labrador
from labrador.analysis import event_list, request

def report(observation, models, settings, *rest):
    raise labrador.InputError(f"got {settings.described()['patience']}")

request.load_observation, request.analyse = lambda **_: None, report
Path("run.toml").write_text("patience = 4")
for words in ("", "--patience 3", "--settings run.toml", "--patience 60"):
    run(["infer", "--out", "result", *words.split()])
run(["infer", "--out", "result", "--patience", "3", "--method", "nested"])
Path("events.csv").write_text("name,patience\\nA,5")
(listed,) = event_list.read_event_list(Path("events.csv"))
keyword = inspect.signature(labrador.infer).parameters["patience"]
print(json.dumps([listed.arguments["patience"], keyword.default]))
"""


def test_a_new_option_is_one_declaration(tmp_path):
    """It is added to a copy of the package, as `docs/development.md` says to."""
    (declaration,) = re.findall(
        r"```python\n(patience: .*?)```", (DOCS / "development.md").read_text(), re.DOTALL
    )
    package = shutil.copytree(Path(labrador.__file__).parent, tmp_path / "labrador")
    source = (package / "settings.py").read_text()
    indented = "".join(f"    {line}" for line in declaration.splitlines(keepends=True))
    (package / "settings.py").write_text(source.replace(ANCHOR, indented + ANCHOR))

    done = subprocess.run(
        [sys.executable, "-c", USES],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert re.search(
        r"--patience N +Rounds without a gain\.\s+\[1 to 50;\s+default: 2", done.stdout
    )
    assert json.loads(done.stdout.splitlines()[-1]) == [5, 2]
    assert [line.removeprefix("labrador: error: ") for line in done.stderr.splitlines()] == [
        "got 2",
        "got 3",
        "got 4",
        "--patience should be between 1 and 50, not '60'",
        "--patience cannot be used with --method nested",
    ]


def test_the_manual_has_the_table_of_the_declarations():
    table = reference_table()
    assert f"\n\n{table}\n\n" in (DOCS / "commands.md").read_text(), "see docs/development.md"
