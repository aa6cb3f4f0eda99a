"""The direct serendipity space DS_r (sections 2 to 4 of the paper)."""
