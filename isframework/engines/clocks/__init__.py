"""The compiled engine of models with clocks, under their own law or under twisted hazards.

A path is one block of memory, so a copy is one `memcpy`. A clock's time is the point at which its
cumulative hazard reaches a standard exponential level. A guide may multiply hazards, a tick at a
time. Between ticks only ages are kept and every level is drawn afresh, so copies part at once.
"""
