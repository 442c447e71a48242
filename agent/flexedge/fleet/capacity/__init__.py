"""The members' offers added up, and the bid that follows from them."""
