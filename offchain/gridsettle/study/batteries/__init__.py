"""Where batteries should go, and what they are worth."""
