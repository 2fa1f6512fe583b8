"""Members' signed bids: their typed data, their receipts, and their place in the published inputs."""
