"""BioLogic's cycling techniques store charge, not current. EC-Lab derives `<I>` from it, if asked to."""

from dataclasses import replace

import numpy as np

from analysis.readers.columns import Column, Table
from analysis.readers.stamps import is_stamped

_GALVANOSTATIC = 1


def with_current(table: Table) -> Table:
    """The table with a current in every row, where it is BioLogic's and lacks one."""
    named = {column.label: column for column in table.columns}
    control = named.get("control/mA") or named.get("control/V/mA")
    if control is None or "mode" not in named or "I/mA" in named:
        return table
    setpoint, is_set = table.numbers(control), table.numbers(named["mode"]) == _GALVANOSTATIC
    if derived := named.get("<I>/mA"):
        current = table.numbers(derived)
        # No charge has flowed by a technique's first row, so it shows 0 though the current is on.
        is_set &= (current == 0) & (setpoint != 0)
        if not is_set.any():
            return table
        note = f"current: {is_set.sum()} row(s) under current show 0, and were given the setpoint"
    elif "dq/mA.h" in named and "time/s" in named and not is_stamped(named["time/s"].cells):
        spacing = np.diff(table.numbers(named["time/s"]), prepend=np.inf)
        current = 3600 * table.numbers(named["dq/mA.h"]) / np.where(spacing > 0, spacing, np.inf)
        note = "current: the file has none; it is the setpoint at constant current, and dq/dt elsewhere"
    else:
        return table
    named["<I>/mA"] = Column.of("<I>/mA", np.where(is_set, setpoint, current))
    return replace(table, columns=tuple(named.values()), notes=(*table.notes, note))
