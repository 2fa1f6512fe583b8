"""What the admin and the issuer do. All of it goes straight to the contracts, with no oracle."""
