//! A month's balances against outside figures.
