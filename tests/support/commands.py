"""What a site with given settings sends to its thermostats."""

from flexedge.messages.topics import Incoming, topic_of
from support.devices import as_bytes
from support.sites import HOUR, MONDAY, event, new_agent


def move_and_return(config, messages, change_c, retained=False, echoes=()):
    """The commands at an event's start and at its end, each as sorted (topic, payload).

    `messages` come before the event and `echoes` during it; both are of (topic, payload).
    """
    agent = new_agent(config)

    def hear(heard, now, retained=False):
        for topic, payload in heard:
            agent.receive(Incoming(topic, as_bytes(payload), now, retained))

    def sent(now):
        return sorted((message.topic, message.body()) for message in agent.control(now))

    hear(messages, MONDAY, retained)
    assert sent(MONDAY) == []
    start = MONDAY + 60
    hear([(topic_of(config.id, "event"), event(start, 1, change_c).model_dump_json())], MONDAY)
    move = sent(start)
    hear(echoes, start + 5)
    assert sent(start + 10) == []
    return move, sent(start + HOUR)
