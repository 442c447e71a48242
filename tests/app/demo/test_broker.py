import paho.mqtt.client as mqtt

from flexedge.app.demo.broker import EmbeddedBroker
from support.brokers import Watcher, listening, wait_for


def test_a_late_subscriber_gets_the_retained_message():
    with EmbeddedBroker() as broker:
        early = Watcher(broker.port)
        early.publish("flexedge/a", {"kw": 3}, retain=True)
        wait_for(lambda: early.messages)
        late = Watcher(broker.port)
        assert wait_for(lambda: late.payloads("/a"))[0] == {"kw": 3}
        early.close()
        late.close()


def test_a_client_gets_nothing_that_only_others_subscribed_to():
    with EmbeddedBroker() as broker:
        first = Watcher(broker.port)
        first.publish("flexedge/a", "1", retain=True)
        wait_for(lambda: first.messages)
        second = Watcher(broker.port, "meters/#")
        first.publish("meters/a", "2")
        wait_for(lambda: second.payloads("meters/a"))
        assert [message.topic for message in second.messages] == ["meters/a"]
        first.close()
        second.close()


def test_it_stops_with_clients_connected_and_starts_again_on_its_port():
    broker = EmbeddedBroker()
    with broker:
        port, watcher = broker.port, Watcher(broker.port)
    assert not listening(port)
    wait_for(lambda: not watcher.client.is_connected())
    with broker:
        assert broker.port == port
        wait_for(watcher.client.is_connected)
        watcher.close()


def test_an_mqtt_5_client_with_a_will_is_told_to_use_an_older_version():
    answers = []
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5)
    client.will_set("gone", "yes")
    client.on_connect = lambda _, __, ___, reason, *____: answers.append(str(reason))
    with EmbeddedBroker() as broker:
        client.connect("127.0.0.1", broker.port)
        client.loop_start()
        assert wait_for(lambda: answers)[0] == "Unsupported protocol version"
        client.loop_stop()
