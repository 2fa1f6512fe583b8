"""Market designs: bids in, dispatch and trades out."""
