//! Checks for the first day on a live account.
