"""Writes cooling_plate.dxf, an invented part in millimetres, with its annotation."""

from pathlib import Path

import ezdxf
import numpy as np

drawing = ezdxf.new("R2010", setup=["linetypes"], units=ezdxf.units.MM)
drawing.layers.add("axes", linetype="CENTER")
model = drawing.modelspace()

# The third number is a bulge: the tangent of a quarter of the arc's angle.
QUARTER = np.tan(np.pi / 8)
outline = [
    *[(30, 0), (90, 0), (90, 6, -QUARTER), (96, 12), (112, 12, QUARTER), (120, 20)],
    *[(120, 42, QUARTER), (112, 50), (8, 50, QUARTER), (0, 42), (0, 20, QUARTER), (8, 12)],
    *[(24, 12, -QUARTER), (30, 6)],
]
model.add_lwpolyline(outline, "xyb", close=True, dxfattribs={"layer": "plate"})
slot = [(48, 26), (72, 26, 1), (72, 36), (48, 36, 1)]
model.add_lwpolyline(slot, "xyb", close=True, dxfattribs={"layer": "channels"})

bore = drawing.blocks.new("bore")
bore.add_circle((0, 0), 7)
bore.add_line((-10, 0), (10, 0), {"layer": "axes"})
bore.add_line((0, -10), (0, 10), {"layer": "axes"})
for x in (22, 98):
    model.add_blockref("bore", (x, 31), {"layer": "channels"})

model.add_linear_dim((0, 60), (0, 42), (120, 42), dxfattribs={"layer": "notes"}).render()
model.add_text("COOLING PLATE", height=4, dxfattribs={"layer": "notes", "insert": (40, -10)})
drawing.saveas(Path(__file__).with_name("cooling_plate.dxf"))
