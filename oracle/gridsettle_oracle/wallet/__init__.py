"""What a member does with its own key: payments and statements on the chain, and orders with the oracle."""
