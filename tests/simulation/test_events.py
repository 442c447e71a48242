"""Events through two tiers, with every fault at once. SIMULATION_RUNS sets how many stories."""

import os

from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from flexedge.timeline.stamps import iso
from support import promises
from support.network import Faults
from support.region import FLEETS, SITES, TICK_S, Region
from support.sites import DAY, HOUR

machines = st.sampled_from([*SITES, *FLEETS])
leads_s = st.sampled_from([0, 300, 1200, HOUR, 2 * HOUR])
lengths_s = st.sampled_from([HOUR, 5400, 2 * HOUR])
pauses_s = st.sampled_from([TICK_S, 0, 3 * TICK_S, 1200, HOUR])
zones = st.sampled_from([(site, name) for site in SITES for name in ("quick", "sleepy")])
picks = st.integers(0, 3)
has_events = precondition(lambda story: story.sent)


class Story(RuleBasedStateMachine):
    region = None

    @initialize(seed=st.integers(0, 1000), lead_s=leads_s, length_s=lengths_s, pause_s=pauses_s)
    def begin(self, seed, lead_s, length_s, pause_s):
        self.region = promises.watch(Region(seed))
        #: Each event as it was first asked for.
        self.sent = []
        self.buyer_calls(lead_s, length_s, 2, pause_s)

    def teardown(self):
        if self.region:
            try:
                promises.finish(self.region)
            finally:
                self.region.close()

    def pause(self, seconds):
        if seconds:
            self.region.run(seconds)

    def new_event(self, lead_s, length_s, change_c=2):
        start = self.region.now + lead_s
        span = {"start": iso(start), "end": iso(start + length_s)}
        self.sent.append({"id": f"e{len(self.sent)}", **span, "setpoint_change_c": change_c})
        return self.sent[-1]

    def pick(self, number):
        return self.sent[-1 - number % len(self.sent)]

    @rule(lead_s=leads_s, length_s=lengths_s, change_c=st.sampled_from([1, 2]), pause_s=pauses_s)
    def buyer_calls(self, lead_s, length_s, change_c, pause_s):
        self.region.ask(**self.new_event(lead_s, length_s, change_c))
        self.pause(pause_s)

    @rule(lead_s=leads_s, length_s=lengths_s, kw=st.sampled_from([0.5, 2, 4]), pause_s=pauses_s)
    def operator_dispatches(self, lead_s, length_s, kw, pause_s):
        id_ = self.new_event(lead_s, length_s)["id"]
        if not self.region.dispatch(id_, self.region.now + lead_s, length_s, kw):
            self.sent.pop()
        self.pause(pause_s)

    @rule(site=st.sampled_from(SITES), lead_s=leads_s, pause_s=pauses_s)
    def site_books_a_test(self, site, lead_s, pause_s):
        self.new_event(lead_s, HOUR)
        self.region.ask(site, **self.sent.pop() | {"id": f"own-{self.region.now}"})
        self.pause(pause_s)

    @has_events
    @rule(number=picks, pause_s=pauses_s)
    def buyer_cancels(self, number, pause_s):
        self.region.ask(id=self.pick(number)["id"], cancelled=True)
        self.pause(pause_s)

    @has_events
    @rule(number=picks, lead_s=leads_s, length_s=lengths_s, pause_s=pauses_s)
    def buyer_moves(self, number, lead_s, length_s, pause_s):
        start = self.region.now + lead_s
        self.region.ask(id=self.pick(number)["id"], start=iso(start), end=iso(start + length_s))
        self.pause(pause_s)

    @has_events
    @rule(number=picks, left_s=st.sampled_from([0, 600, HOUR, 3 * HOUR]), pause_s=pauses_s)
    def buyer_changes_the_end(self, number, left_s, pause_s):
        self.region.ask(id=self.pick(number)["id"], end=iso(self.region.now + left_s))
        self.pause(pause_s)

    @has_events
    @rule(number=picks, pause_s=pauses_s)
    def buyer_repeats(self, number, pause_s):
        self.region.ask(**self.pick(number))
        self.pause(pause_s)

    @rule(zone=zones, setpoint_c=st.sampled_from([17, 20]), pause_s=pauses_s)
    def person_sets_a_thermostat(self, zone, setpoint_c, pause_s):
        self.region.choose(*zone, setpoint_c)
        self.pause(pause_s)

    @rule(
        zone=zones,
        change=st.sampled_from(
            [("is_deaf", True), ("is_mute", True), ("mode", "off"), ("temp", 28)]
        ),
        pause_s=pauses_s,
    )
    def zone_changes(self, zone, change, pause_s):
        setattr(self.region.zones[zone[0]][zone[1]], *change)
        self.pause(pause_s)

    @rule(site=st.sampled_from(SITES), word=st.sampled_from(["ON", "OFF"]), pause_s=pauses_s)
    def building_opts_out(self, site, word, pause_s):
        self.region.opt_out(site, word)
        self.pause(pause_s)

    @rule(
        name=st.sampled_from(FLEETS),
        drop=st.sampled_from([0, 0.3, 1]),
        repeat=st.sampled_from([0, 0.5]),
        delay_s=st.sampled_from([0, 300, 900]),
    )
    def network_fails(self, name, drop, repeat, delay_s):
        self.region.brokers[name].faults = Faults(drop, repeat, delay_s)

    @rule(name=st.sampled_from(FLEETS))
    def broker_loses_power(self, name):
        self.region.brokers[name].lose_power()

    @rule(name=machines)
    def uplink_is_cut(self, name):
        self.region.cut_off(name)

    @rule(
        name=machines,
        moment=st.sampled_from(["idle", "before_saving", "before_sending", "clean"]),
        returns=st.booleans(),
        pause_s=pauses_s,
    )
    def daemon_ends(self, name, moment, returns, pause_s):
        machine = self.region.machines[name]
        machine.stop() if moment == "clean" else machine.kill(moment)
        self.pause(pause_s)
        if returns:
            machine.start()

    @rule(
        name=machines,
        offset_s=st.sampled_from([0, -600, 200, 1800, -3000 * DAY, 30 * DAY]),
        pause_s=pauses_s,
    )
    def clock_jumps(self, name, offset_s, pause_s):
        self.region.machines[name].clock.offset_s = offset_s
        self.pause(pause_s)

    @rule()
    def faults_stop(self):
        promises.recover(self.region)


TestStories = Story.TestCase
TestStories.settings = settings(
    max_examples=int(os.environ.get("SIMULATION_RUNS", 12)),
    stateful_step_count=16,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.generate],
)
