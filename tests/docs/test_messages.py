"""docs/messages.md names all that is sent, and its examples work."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import flexedge
from flexedge.messages.catalogue import EVENT, OF_A_FLEET, OF_A_SITE
from flexedge.messages.event_rules import read_fields
from flexedge.messages.schemas import documents
from flexedge.site.events.log import EventLog
from flexedge.ui.flags import FLAGS
from support import ROOT
from support.pages import watched_site
from support.sites import HOUR, MONDAY

MANUAL = (ROOT / "docs" / "messages.md").read_text("utf-8")


def raised_flags():
    """The short words in each statement or function of the source that is about flags."""
    found = set()
    for path in Path(flexedge.__file__).parent.rglob("*.py"):
        if {"ui", "files", "peers", "cli"}.isdisjoint(path.parts[-3:-1]):
            found |= flags_in(path.read_text("utf-8"))
    return found


def flags_in(source):
    words = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.FunctionDef):
            is_about = re.search("flags|_problems", node.name) or "flags" in (
                ast.get_docstring(node) or ""
            )
        elif isinstance(node, ast.Assign):
            is_about = "flags" in ast.unparse(node.targets[0])
        elif isinstance(node, ast.Call):
            is_about = re.search(r"flags.*\.(append|add)$|head$", ast.unparse(node.func))
        else:
            is_about = isinstance(node, ast.keyword) and node.arg == "flags"
        if is_about:
            words |= {n.value for n in ast.walk(node) if isinstance(n, ast.Constant)}
    return {w for w in words if isinstance(w, str) and re.fullmatch(r"[a-z]+(_[a-z]+)+", w)}


def test_the_manual_names_every_topic_and_schema():
    for topic in (*OF_A_SITE, *OF_A_FLEET, EVENT):
        assert f"| `{topic.kind}` |" in MANUAL
    assert [name for name in documents() if f"(schemas/{name})" not in MANUAL] == []


def test_every_flag_is_in_the_manual_and_has_words_for_the_page():
    documented = set(re.findall(r"^\| `(\w+)` \|", MANUAL.partition("## Flags")[2], re.M))
    of_results = set(re.findall(r"^\| `(\w+)` \| `result` \|", MANUAL, re.M))
    assert documented - of_results == FLAGS.keys()
    raised = {word for word in raised_flags() if not word.endswith(("_kw", "_c"))}
    assert {"stale_meter", "no_total_load", "model_refused", "missing_results"} <= raised
    assert raised - documented == set()


def test_the_manuals_events_are_accepted():
    bodies = re.findall(r"/event -m '(.*?)'", MANUAL, re.S)
    log = EventLog(HOUR)
    for body in bodies:
        assert log.take(read_fields(body.encode()), MONDAY)
    assert (len(bodies), log.events()) == (3, [])


def test_the_ten_line_subscriber_prints_a_real_offer(broker, watcher):
    program = re.search(r"```python\n(.*?)```", MANUAL, re.S)[1]
    assert len(program.splitlines()) <= 10
    said = next(m for m in reversed(watched_site().said) if m.topic.endswith("/capacity"))
    watcher.publish(said.topic, said.body(), retain=True)
    command = [sys.executable, "-u", "-c", program, "127.0.0.1", str(broker.port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as subscriber:
        lines = [subscriber.stdout.readline().split() for _ in said.payload.offers]
        watcher.publish(said.topic, b"", retain=True)
        watcher.publish(said.topic, said.body())
        again = subscriber.stdout.readline().split()
        subscriber.kill()
    offer = said.payload.offers[0]
    assert lines[0] == again == ["b", "shed", "1.0", "3600", str(offer.min_kw["0.9"][0])]
