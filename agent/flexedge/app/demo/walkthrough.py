"""The demo from start to end: offers, their sum, one dispatched event and its settlement."""

import sys
import textwrap
import time

import click

from flexedge.app.demo import wording
from flexedge.app.demo.campus import DRILLS, FLEET, OPENING, PAST_DAYS, PEAK, STEP_S, TENANTS
from flexedge.app.demo.simulation import Simulation, temporary_simulation
from flexedge.app.demo.wording import CONFIDENCE, clock
from flexedge.fleet.dispatch.plan import DispatchPlan, DispatchRequest
from flexedge.messages.baseline import Baseline
from flexedge.messages.capacity import Capacity
from flexedge.messages.envelope import Envelope
from flexedge.messages.topics import PREFIX
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge.timeline.stamps import utc

#: The request is this share of the campus's lower bound at 2 °C, so the planner has a choice.
_ASKED_SHARE = 0.8
#: After the walkthrough the clock slows to this speed, so that the pages can be read.
_LINGERING_SPEED = 60


def run_demo(speed: float, keep_running: bool) -> None:
    """`speed` is the most simulated seconds for each real one."""
    _say(
        "Three simulated buildings on a summer Tuesday. Each has its own flexedge daemon, which "
        "knows only what the building's devices send over MQTT. An aggregator adds them up."
    )
    click.echo("\n".join(f"  {tenant.id:<9}{tenant.description}" for tenant in TENANTS) + "\n")
    with temporary_simulation() as simulation:
        label = f"Learning from {PAST_DAYS} days with {len(DRILLS)} test events"
        with click.progressbar(DRILLS, label=label, file=sys.stderr) as drills:
            for drill in drills:
                simulation.relive(drill)
        click.echo()
        with simulation.running():
            _show_addresses(simulation)
            _show_offers(simulation)
            plan = _dispatch(simulation)
            _follow(simulation, plan, speed)
            _settle(simulation, plan)
            if not keep_running:
                _say("To stay and look at the pages, add --keep-running.")
                return
            _show_addresses(simulation)
            _say("Still running, at a minute a second. Ctrl-C ends it.")
            while True:
                _paced_step(simulation, _LINGERING_SPEED)


def _show_addresses(simulation: Simulation) -> None:
    click.echo("The pages and the messages, for as long as the demo runs:\n")
    for name, url in simulation.pages.items():
        click.echo(f"  {name:<9}{url}")
    click.echo(f"  {'MQTT':<9}mosquitto_sub -v -L '{simulation.broker.url}/{PREFIX}/#'\n")


def _show_offers(simulation: Simulation) -> None:
    sites = [member.id for member in simulation.members]
    capacities = {site: simulation.heard(site, "capacity", Capacity) for site in (*sites, FLEET)}
    _heading(f"{clock(OPENING)}  The offers")
    _say(
        f"If the set points move for an hour from {clock(PEAK)}, the load will fall (shed) or rise "
        f"(absorb) by this much, {CONFIDENCE * 10:.0f} times in 10. No offer leaves a comfort band."
    )
    click.echo(wording.offers(capacities, PEAK) + "\n")
    _say("Together, a 2 °C shed at other hours (# sure, - possible):")
    click.echo(wording.day_ahead(capacities[FLEET]) + "\n")
    _say(f"As batteries: how long each could hold a constant shed from {clock(PEAK)}.")
    envelopes = {site: simulation.heard(site, "envelope", Envelope) for site in sites}
    click.echo(wording.batteries(envelopes, PEAK) + "\n")


def _dispatch(simulation: Simulation) -> DispatchPlan:
    capacity = simulation.heard(FLEET, "capacity", Capacity)
    firm_kw, _, _ = wording.bounds_at(capacity, wording.offer_of(capacity, "shed", 2), PEAK)
    need_kw = max(5 * round(_ASKED_SHARE * firm_kw / 5), 5)
    request = DispatchRequest(kw=need_kw, start=utc(PEAK), duration_s=HOUR_S, confidence=CONFIDENCE)
    plan = simulation.dispatch(request)
    span = f"from {clock(request.start_s)} to {clock(request.end_s)}"
    _heading(f"{clock(OPENING)}  The grid asks for {need_kw} kW less {span}")
    _say("The aggregator sends the steps that are sure to meet that with the least discomfort.")
    click.echo(wording.calls(plan) + "\n")
    return plan


def _follow(simulation: Simulation, plan: DispatchPlan, speed: float) -> None:
    """Run until every result is in. Prints each step around the event, else every other one."""
    _heading("The afternoon")
    names = "".join(f"{member.id:>15}" for member in simulation.members)
    click.echo(f"  {'':5}{'HVAC kW':>19}{'indoors, and the charge':>{len(names)}}")
    click.echo(f"  {'':5}{'expected':>10}{'drawn':>9}{names}")
    expected = simulation.heard(FLEET, "baseline", Baseline)
    while (
        simulation.event(plan.id).summary.awaited
        and (start := simulation.step_start) < PEAK + DAY_S / 2
    ):
        _paced_step(simulation, speed)
        in_event = plan.request.start_s <= start < plan.request.end_s
        if start % (2 * STEP_S) and not plan.request.start_s <= start < plan.request.end_s + HOUR_S:
            continue
        expected_kw = wording.value_at(expected, expected.median_kw, start)
        drawn_kw = sum(member.measured["hvac_kw"] for member in simulation.members)
        line = f"  {clock(start)}{expected_kw:10.0f}{drawn_kw:9.0f}"
        for member in simulation.members:
            charge = wording.percent(simulation.heard(member.id, "envelope", Envelope).state)
            line += f"{member.measured['indoor_temp_c']:6.1f} °C{charge:>6}"
        click.echo(line + "  event" * in_event)
    click.echo()


def _settle(simulation: Simulation, plan: DispatchPlan) -> None:
    lines = simulation.settlement(plan.id)
    called = {call.site for call in plan.allocations}
    span = plan.request.start_s, plan.request.end_s
    true_kw = {m.id: m.true_shed_kw(*span) for m in simulation.members if m.id in called}
    _heading(f"{clock(simulation.step_start)}  The settlement")
    _say(
        "Each daemon has measured its delivery against what its building would have drawn. Only a "
        "simulation also knows the true figure."
    )
    click.echo(wording.settlement(lines, true_kw | {FLEET: sum(true_kw.values())}) + "\n")
    total = lines[-1]
    if total.paid_kw is not None and total.rebound_kwh is not None:
        _say(
            f"By its own baseline, the market sees {total.market_delivered_kw:.1f} kW and pays for "
            f"{total.paid_kw:.1f} kW: nothing under 80 % of the commitment, "
            f"and no more than 120 %. The rebound took back {total.rebound_kwh:.0f} kWh."
        )


def _paced_step(simulation: Simulation, speed: float) -> None:
    began = time.monotonic()
    simulation.step()
    simulation.pause(began + STEP_S / speed - time.monotonic())


def _heading(text: str) -> None:
    click.secho(text + "\n", bold=True)


def _say(text: str) -> None:
    click.echo(textwrap.fill(text, 78) + "\n")
