"""`gridsettle run`: a scenario's intervals, settled one after another."""
