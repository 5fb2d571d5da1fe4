//! Actions, approval and the close.
