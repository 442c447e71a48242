"""The site's past performance and regulation potential, as the scores and tags of Li et al."""
