"""The measurements of `make bench`. Each runs beside its baseline."""
