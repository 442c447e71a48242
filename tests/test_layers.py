"""What import-linter cannot see: the files that a core opens, and names that stand twice."""

import ast
import subprocess
import sys
from collections import Counter

from support import ROOT

WATCHED_RUN = """
import sys
from flexedge.fleet.aggregator import Aggregator
from flexedge.fleet.replay import replay_fleet
from flexedge.messages.topics import Incoming
from flexedge.site.replay import Replay
from support.fleets import fleet_config
from support.sites import DAY, HOUR, MONDAY, config, event, new_agent, office

events = [event(MONDAY + 2 * DAY + 13 * HOUR)]
steps, agent = office(3, events=events), new_agent(config(building={"floor_area_m2": 900}))
aggregator, touched = Aggregator(fleet_config()), []

def audit(name, arguments):
    is_import = name == "open" and str(arguments[0]).endswith((".py", ".pyc", ".so"))
    if name.startswith(("open", "socket.", "sqlite3.")) and not is_import:
        touched.append((name, arguments[0]))

sys.addaudithook(audit)
said = Replay(agent, events).of_steps(steps)
heard = (Incoming(m.topic, m.body().encode(), m.payload.issued.timestamp()) for m in said)
assert any(m.topic.endswith("/capacity") for m in list(replay_fleet(aggregator, heard)))
assert agent.site.events.outcomes()
print([one for one in touched if "-info" not in str(one[1])])
"""


def test_the_cores_open_no_file_socket_or_database():
    command = [sys.executable, "-c", WATCHED_RUN]
    done = subprocess.run(command, cwd=ROOT / "tests", capture_output=True, text=True)
    assert done.stdout == "[]\n", done.stderr


def test_each_class_name_has_one_meaning():
    sources = [*ROOT.glob("agent/**/*.py"), *ROOT.glob("export/**/*.py")]
    nodes = (node for path in sources for node in ast.parse(path.read_text("utf-8")).body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
