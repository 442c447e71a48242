"""Brokers and links that fail, against real processes."""

import paho.mqtt.client as mqtt
import pytest

from flexedge.app.demo.broker import EmbeddedBroker
from flexedge.timeline.stamps import utc
from support.brokers import Mosquitto, any_broker, free_port, retained, wait_for
from support.gateway import METER, NOON, SERIES, flagged, newest, send_load
from support.sites import HOUR, event


def test_with_the_broker_down_at_start_it_waits_for_it(gateway, serve, watch, tmp_path):
    broker = any_broker(tmp_path)
    gateway.configure(broker.url).seed().start()
    wait_for(lambda: gateway.logged("Connection refused"))
    watcher = watch(serve(broker))
    wait_for(lambda: newest(watcher, "capacity") and newest(watcher, "status").get("online"))
    assert len(gateway.logged("Connection refused")) == 1


def test_after_a_broker_restart_it_subscribes_and_publishes_again(gateway, broker, watcher, watch):
    gateway.set_clock(NOON + HOUR - 300)
    gateway.configure(broker.url).seed().start_online(watcher)
    broker.stop()
    wait_for(lambda: gateway.logged("broker_down"))
    broker.start()
    watcher = watch(broker)
    wait_for(lambda: all(newest(watcher, kind) for kind in (*SERIES, "status")))
    send_load(watcher, NOON, NOON + HOUR - 300, 42)
    gateway.set_clock(NOON + HOUR + 1)
    wait_for(lambda: gateway.stored().get(NOON) == pytest.approx(42))


def test_a_link_that_goes_silent_is_noticed_and_made_anew(gateway, broker, watcher, relay):
    link = relay(broker)
    gateway.configure(link.url, broker={"keepalive_s": 2}).seed().start_online(watcher)
    link.silent = True
    wait_for(lambda: gateway.logged("broker_down"))
    wait_for(lambda: newest(watcher, "status")["online"] is False)
    link.down = True
    link.silent = link.down = False
    wait_for(lambda: newest(watcher, "status")["online"] and not flagged(watcher, "broker_down"))


def test_a_dead_network_thread_ends_the_process_with_a_failure(gateway, broker, watcher):
    gateway.configure(broker.url).start_online(watcher)
    (gateway.folder / "dead-thread").touch()
    assert gateway.wait() == 1
    assert gateway.logged("the network thread of [broker] has died")
    wait_for(lambda: newest(watcher, "status")["online"] is False)


def test_what_the_broker_queued_is_taken_in_but_not_as_if_it_were_new(gateway, mosquitto, watch):
    watcher = watch(mosquitto)
    undated = {"signal": "plug_kw", "topic": "plugs", "unit": "kW"}
    gateway.configure(mosquitto.url, input=[METER, undated]).seed().start_online(watcher)
    gateway.stop()
    wait_for(lambda: newest(watcher, "status")["online"] is False)
    watcher.publish("plugs", "7")
    count = send_load(watcher, NOON, NOON + 2 * HOUR, 42)

    gateway.set_clock(NOON + 2 * HOUR + 1)
    gateway.start_online(watcher)
    wait_for(lambda: NOON + HOUR in gateway.stored())
    gateway.stop()
    assert [gateway.stored()[NOON + hour * HOUR] for hour in (0, 1)] == pytest.approx([42, 42])
    status = wait_for(lambda: not (last := newest(watcher, "status"))["online"] and last)
    assert status["readings"] == count


def test_with_the_uplink_down_the_newest_offer_and_every_result_wait(
    gateway, broker, watcher, serve, watch, relay, tmp_path
):
    far = serve(any_broker(tmp_path))
    aggregator, link = watch(far), relay(far)
    gateway.configure(broker.url, uplink={"url": link.url}).seed().start_online(aggregator)
    wait_for(lambda: newest(aggregator, "capacity"))
    link.down = True
    wait_for(lambda: flagged(watcher, "uplink_down"))

    def live_until(hour):
        gateway.set_clock(NOON + hour * HOUR + 1)
        issued = f"{utc(NOON + hour * HOUR):%FT%H}"
        wait_for(lambda: newest(watcher, "capacity")["issued"].startswith(issued))

    events = [event(NOON + HOUR), event(NOON + 3 * HOUR)]
    for one in events:
        watcher.publish("flexedge/v1/b/event", one.model_dump_json())
    live_until(1)
    live_until(20)
    live_until(40)
    wait_for(lambda: len(watcher.payloads("/result")) == 2)
    gateway.kill()
    wait_for(lambda: newest(watcher, "status")["online"] is False)
    gateway.start_online(watcher)
    live_until(41)
    live_until(42)

    link.down = False
    wait_for(lambda: newest(aggregator, "capacity") == newest(watcher, "capacity"))
    assert len(aggregator.payloads("/capacity")) == 2
    assert [result["id"] for result in aggregator.payloads("/result")] == [e.id for e in events]

    gateway.stop()
    wait_for(lambda: newest(aggregator, "status")["online"] is False)
    gateway.start_online(aggregator)
    assert len(aggregator.payloads("/result")) == 2


def test_an_offer_expires_on_the_broker_too(gateway, mosquitto, watch, relay):
    link = relay(mosquitto)
    watcher = watch(mosquitto, protocol=mqtt.MQTTv5)
    link.down = True
    gateway.configure(link.url).seed().start()
    wait_for(lambda: gateway.logged("broker_down"))
    # With the core failing, no newer offer replaces the one that waits, and it runs out.
    (gateway.folder / "faulty-core").touch()
    wait_for(lambda: gateway.logged("internal_error"))
    gateway.set_clock(NOON + 2 * HOUR - 1800)
    link.down = False
    wait_for(lambda: newest(watcher, "capacity"))
    for message in watcher.messages:
        left_s = getattr(message.properties, "MessageExpiryInterval", None)
        assert left_s is None if message.topic.endswith("status") else 1700 < left_s < 1900


def test_an_offer_that_expired_while_the_link_was_down_is_never_sent(
    gateway, broker, watcher, relay
):
    link = relay(broker)
    link.down = True
    gateway.configure(link.url).seed().start()
    wait_for(lambda: gateway.logged("broker_down"))
    (gateway.folder / "faulty-core").touch()
    wait_for(lambda: gateway.logged("internal_error"))
    gateway.set_clock(NOON + 3 * HOUR)
    link.down = False
    wait_for(lambda: newest(watcher, "status").get("online"))
    gateway.stop()
    assert not watcher.payloads("/capacity")


@pytest.mark.parametrize("cause", ["expiry", "stop"])
def test_where_the_broker_expires_nothing_offers_are_withdrawn(cause, gateway, serve, watch):
    broker = serve(EmbeddedBroker(free_port()))
    watcher = watch(broker)
    gateway.configure(broker.url).seed().start_online(watcher)
    wait_for(lambda: newest(watcher, "capacity"))
    if cause == "stop":
        gateway.stop()
    else:
        (gateway.folder / "faulty-core").touch()
        wait_for(lambda: flagged(watcher, "internal_error"))
        gateway.set_clock(NOON + 3 * HOUR)
    wait_for(lambda: sum(not message.payload for message in watcher.messages) >= len(SERIES))
    assert set(retained(broker.port)) == {"flexedge/v1/b/status"}


def test_a_result_that_the_broker_refuses_is_flagged_and_kept(gateway, serve, watch, tmp_path):
    rules = tmp_path / "rules"
    kinds = (*SERIES, "status", "event")
    rules.write_text("topic read #\n" + "".join(f"topic flexedge/v1/b/{k}\n" for k in kinds))
    broker = serve(Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {rules}\n"))
    watcher = watch(broker)
    gateway.configure(broker.url).seed().start_online(watcher)
    watcher.publish("flexedge/v1/b/event", event(NOON + HOUR).model_dump_json())
    gateway.set_clock(NOON + HOUR)
    wait_for(lambda: len(watcher.payloads("/capacity")) == 2)
    gateway.pass_time(watcher, 20, 40)
    wait_for(lambda: flagged(watcher, "broker_refuses"))
    gateway.stop()

    broker.stop()
    rules.write_text("topic #\n")
    broker.start()
    watcher = watch(broker)
    gateway.start_online(watcher)
    assert wait_for(lambda: newest(watcher, "result"))["id"] == event(NOON + HOUR).id
