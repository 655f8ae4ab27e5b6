"""The tariff: tables of relativities by rating factor, and the GLMs that fit them."""
