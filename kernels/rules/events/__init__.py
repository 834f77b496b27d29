"""Running any rules exactly, one run at a time, at the cost of what happens.

Sites are kept in lists, by *class*. Each class has a bound on the rate at which one of its sites
*proposes* something. A proposal is drawn from those bounds, and is carried out with the chance that
makes its rate the true one. Three things keep the bounds near the truth:

- A rate is split into *terms*. One that is linear in a look is a rate for each link between two
  states, so whichever state is rarer does the picking.
- Bounds hold while the totals of the states, and the time, stay in a *window*. Windows grow and
  shrink with what they cost.
- Where most proposals come to nothing all the same, the run *sorts* its sites into classes by their
  exact rates, and after each change sorts again those that can see it.

Where a great deal happens everywhere, a run of plain enough rules goes *evenly*, without lists.

`planning` turns a process into tables and machine code, and `running` follows them.
"""
