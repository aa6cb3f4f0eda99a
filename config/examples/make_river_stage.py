"""Writes river_stage.csv beside this file: an invented log of a river's stage, with two floods."""

from datetime import date, timedelta
from math import exp
from pathlib import Path


def flood(day, start, rise, height):
    age = max(day - start, 0) / rise
    return height * age**2 * exp(2 - 2 * age)


lines = ["date,level"]
for day in range(0, 61, 2):
    level = 48 + flood(day, 14, 4, 1.4) + flood(day, 38, 3, 0.6) - 0.004 * day
    lines.append(f"{date(2024, 3, 1) + timedelta(day)},{level:.2f}")
Path(__file__).with_name("river_stage.csv").write_text("\n".join(lines) + "\n")
