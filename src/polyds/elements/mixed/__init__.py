"""The direct mixed spaces V_r^s (sections 6 and 7 of the paper)."""
