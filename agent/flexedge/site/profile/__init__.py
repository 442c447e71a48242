"""The site's record and potential, as the scores and tags of Li et al."""
