"""From the lines and arcs of a drawing to areas with true curves."""
