"""A fleet's members as rows of a table, a page at a time."""

from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from flexedge.messages.capacity import Product
from flexedge.messages.fleet import FleetStatus
from flexedge.stats.quantiles import MEDIAN, interval
from flexedge.ui import words
from flexedge.ui.flags import FLAGS, Flag, explained
from flexedge.ui.latest import Choice, Range
from flexedge.ui.page.potentials import first_hour, ranks_of, strip
from flexedge.ui.snapshot import MemberRow, Snapshot

_ROWS_A_PAGE = 100


class Row(NamedTuple):
    id: str
    #: Why it is not in the total, if it is not.
    absence: str | None
    problems: list[Flag]
    sites: int
    offered: Range | None
    basis: str | None
    hplrb: float | None
    tags: Markup | None


class Listing(NamedTuple):
    rows: list[Row]
    page: int
    pages: int


def listing(snapshot: Snapshot, status: FleetStatus, choice: Choice, page: int) -> Listing:
    """The absent first, then those with a problem, then the rest; each by id."""
    problems = {name for name, flag in FLAGS.items() if flag.problem}

    def order(member: MemberRow) -> tuple[bool, bool, str]:
        is_well = member.capacity is None or problems.isdisjoint(member.capacity.head.flags)
        return member.id not in status.absent, is_well, member.id

    members = sorted(snapshot.members, key=order)
    pages = max(-(-len(members) // _ROWS_A_PAGE), 1)
    page = min(max(page, 1), pages)
    shown = members[(page - 1) * _ROWS_A_PAGE : page * _ROWS_A_PAGE]
    return Listing([_row(member, status, choice, snapshot) for member in shown], page, pages)


def _row(member: MemberRow, status: FleetStatus, choice: Choice, snapshot: Snapshot) -> Row:
    report, now = member.capacity, snapshot.now
    hplrb = member.profile.hplrb if member.profile else None
    tags = strip(ranks_of(member, first_hour(snapshot), now))
    if member.id in status.absent or report is None:
        absence = words.ABSENCES[status.absent.get(member.id, "no_offer")]
        return Row(member.id, absence, [], 1, None, None, hplrb, tags)
    head, offered = report.head, None
    offer = report.offers.get(Product(choice.direction, choice.step_c, choice.duration_s))
    place = max(int(now - head.start) // head.step_s, 0)
    if offer and place < len(offer.table) and not np.isnan(offer.table[place, MEDIAN]):
        least, most = interval(offer.table[place], choice.level)
        offered = Range(float(least), float(offer.table[place, MEDIAN]), float(most))
    problems = [flag for flag in explained(head.flags) if flag.problem]
    basis = offer.basis if offer else None
    return Row(member.id, None, problems, head.sites, offered, basis, hplrb, tags)
