"""The pages: the market now, my wallet, and the explorer.

The market and the explorer are rendered here and need no script. The wallet is a form that `static/wallet.js`
works, since only the browser can reach the member's keys.
"""

from gridsettle_oracle.web.routes import mount

__all__ = ["mount"]
