"""One scenario under every design, price rule and grid policy."""
