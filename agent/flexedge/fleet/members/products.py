"""Which of its members' products a total has room for."""

from collections import Counter
from collections.abc import Collection

from flexedge.fleet.members.reports import MOST_OFFERS, CapacityReport
from flexedge.messages.capacity import Product

# As many as a default site offers, so that one member can add no more than that to the message.
_MOST_OF_ITS_OWN = 12
_FEWEST_TO_COMPARE = 3


def products_to_sum(reports: Collection[CapacityReport]) -> list[Product]:
    """The most widely offered products, with only a few of those that one member offers alone."""
    votes: Counter[Product] = Counter()
    for report in reports:
        for product, offer in report.offers.items():
            votes[product] += min(offer.sites, report.head.votes)
    # A tie goes to the member that asks for less room.
    ranked: dict[Product, None] = {}
    for report in sorted(reports, key=lambda report: len(report.offers)):
        alone = [product for product in report.offers if votes[product] == 1]
        limited = len(reports) >= _FEWEST_TO_COMPARE and not report.head.declared
        surplus = set(alone[_MOST_OF_ITS_OWN:] if limited else ())
        ranked.update((product, None) for product in report.offers if product not in surplus)
    return sorted(ranked, key=lambda product: -votes[product])[:MOST_OFFERS]
